# Writes its share of the changes. Run any number, each with its own NAME.
version: "2.2"
pipelines:
  - id: worker-${NAME}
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
          urls: tcp://127.0.0.1:5591
          mode: dial
      - id: copy
        type: destination
        plugin: builtin:postgres
        settings:
          url: ${TARGET_URL}
