# Writes its share of the changes. Run any number, each with its own NAME.
version: "2.2"
pipelines:
  - id: worker-${NAME}
    status: running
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
