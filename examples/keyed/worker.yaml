# One worker of producer.yaml. All append to one file, which so shows the order of their writes.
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
          urls: tcp://127.0.0.1:5556
          mode: dial
          acks: required
          name: ${NAME} # by default, workers on one machine would share a name
      - id: results
        type: destination
        plugin: builtin:file
        settings:
          path: ../results.txt # it must exist, or the workers overwrite each other
          sdk.record.format: template
          sdk.record.format.options: '{{ printf "%s" .Payload.After }} ${NAME}'
