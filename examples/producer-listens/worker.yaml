# One worker of producer.yaml. Run each in a Conduit and a folder of its own.
version: "2.2"
pipelines:
  - id: worker
    status: running
    # Takes a record that always fails. Without this, it would restart workers
    # until the producer gives it up, after maxDeliveries.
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
          urls: tcp://127.0.0.1:5555
          mode: dial
          acks: required
          workers.cpus: auto
      - id: results
        type: destination
        plugin: builtin:file
        settings:
          path: results.txt
          sdk.record.format: template
          sdk.record.format.options: '{{ printf "%s" .Payload.After }}'
