# One worker of producer.yaml. Run each in a Conduit and a folder of its own.
version: "2.2"
pipelines:
  - id: worker
    status: running
    # Hands a record that fails back to the sender, with its error.
    dead-letter-queue:
      plugin: standalone:sp
      settings: {protocol: nack}
      window-size: 0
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
