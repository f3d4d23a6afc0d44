# Spreads updates over workers, and keeps those of each account in order.
version: "2.2"
pipelines:
  - id: producer
    status: running
    connectors:
      - id: updates
        type: source
        plugin: builtin:file
        settings:
          path: updates.txt
      - id: out
        type: destination
        plugin: standalone:sp
        settings:
          urls: tcp://127.0.0.1:5556
          mode: listen
          acks: required
          minPeers: 3
          # The key is a line's first word. A database's records bring their own, and need no setting.
          routing.key: '{{ printf "%s" .Payload.After | splitList " " | first }}'
