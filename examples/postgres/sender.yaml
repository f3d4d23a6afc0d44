# Reads the changes to the shop's tables, and spreads them over the workers that connect.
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
          tables: customers,products,orders,lines
          cdcMode: logrepl
      - id: out
        type: destination
        plugin: standalone:sp
        settings:
          urls: tcp://127.0.0.1:5591
          mode: listen
          # Changes keep the order that the target's keys and indexes call for.
          routing.catalog: ${TARGET_URL}
          # Changes wait here while workers are away, and so does any that the target refuses.
          journal.dir: journal
          # The v2 engine would otherwise wait for the disk at every change. A power cut can lose this much.
          journal.sync: 500ms
