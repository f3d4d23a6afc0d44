# Receives from stock PUSH sockets, which cannot send a message again, so a
# journal keeps each one until the pipeline is done with it. Try:
#   nngcat --push --dial tcp://127.0.0.1:5571 --data hello
version: "2.2"
pipelines:
  - id: receive
    status: running
    connectors:
      - id: in
        type: source
        plugin: standalone:sp
        settings:
          urls: tcp://127.0.0.1:5571
          journal.dir: journal
      - id: results
        type: destination
        plugin: builtin:file
        settings:
          path: results.txt
          sdk.record.format: template
          sdk.record.format.options: '{{ printf "%s" .Payload.After }}'
