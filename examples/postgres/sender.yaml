# Reads the changes to a table, and spreads them over the workers that connect.
version: "2.2"
pipelines:
  - id: sender
    status: running
    connectors:
      - id: changes
        type: source
        plugin: builtin:postgres
        settings:
          url: ${SOURCE_URL}
          tables: accounts
          cdcMode: logrepl
      - id: out
        type: destination
        plugin: standalone:sp
        settings:
          urls: tcp://127.0.0.1:5591
          mode: listen
