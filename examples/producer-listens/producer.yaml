# Spreads the lines of jobs.txt over the workers that connect. Workers may come
# and go; what one has not finished goes to the others.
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
          urls: tcp://127.0.0.1:5555
          mode: listen
          acks: required
          minPeers: 3 # or the first to connect would take all
          workers.cpus: auto
