# Gives each line of orders.jsonl to a worker, and writes the replies to enriched.jsonl in the same order.
version: "2.2"
pipelines:
  - id: spread
    status: running
    connectors:
      - id: in
        type: source
        plugin: builtin:file
        settings:
          path: orders.jsonl
      - id: out
        type: destination
        plugin: standalone:sp
        settings:
          protocol: req
          urls: tcp://127.0.0.1:5591
          mode: listen
          reply.urls: ipc://results.sock
          # Records wait here through a stop. Without it, the v2 engine would do one at a time.
          journal.dir: journal
          journal.sync: 500ms
  - id: collect
    status: running
    # Hands a result that cannot be written back to the first pipeline, with its error.
    dead-letter-queue:
      plugin: standalone:sp
      settings: {protocol: nack}
      window-size: 0
    connectors:
      - id: in
        type: source
        plugin: standalone:sp
        settings:
          urls: ipc://results.sock
          format: json
      - id: out
        type: destination
        plugin: builtin:file
        settings:
          path: enriched.jsonl
          sdk.record.format: template
          sdk.record.format.options: "{{ toJson .Payload.After }}"
