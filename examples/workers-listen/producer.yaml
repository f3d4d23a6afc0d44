# Spreads the lines of jobs.txt over a fixed set of workers.
# See its links with: conduit-connector-sp status ipc://status.sock
version: "2.2"
pipelines:
  - id: producer
    status: running
    connectors:
      - id: jobs
        type: source
        plugin: builtin:file
        settings:
          path: jobs.txt
      - id: out
        type: destination
        plugin: standalone:sp
        settings:
          urls: tcp://127.0.0.1:5561, tcp://127.0.0.1:5562
          minPeers: 2
          status.url: ipc://status.sock
