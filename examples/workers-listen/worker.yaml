# One worker of producer.yaml. Run one with PORT=5561 and one with PORT=5562.
version: "2.2"
pipelines:
  - id: worker
    status: running
    # Without this, a record that always fails would stop this worker, then the
    # next one to get it, for ever.
    dead-letter-queue:
      plugin: builtin:file
      settings:
        path: failed.txt
      window-size: 100
      window-nack-threshold: 50
    connectors:
      - id: in
        type: source
        plugin: standalone:sp
        settings:
          urls: tcp://127.0.0.1:${PORT}
      - id: results
        type: destination
        plugin: builtin:file
        settings:
          path: results.txt
          sdk.record.format: template
          sdk.record.format.options: '{{ printf "%s" .Payload.After }}'
