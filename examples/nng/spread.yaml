# Spreads the lines of jobs.txt over three stock workers. Start each with:
#   nngcat --pull --dial tcp://127.0.0.1:5572 --quoted
version: "2.2"
pipelines:
  - id: spread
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
          urls: tcp://127.0.0.1:5572
          mode: listen
          minPeers: 3
