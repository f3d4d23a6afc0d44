# Gives the lines of jobs.txt to stock REP workers, and acks each when it is answered.
version: "2.2"
pipelines:
  - id: jobs
    status: running
    connectors:
      - id: in
        type: source
        plugin: builtin:file
        settings:
          path: jobs.txt
      - id: out
        type: destination
        plugin: standalone:sp
        settings:
          protocol: req
          urls: tcp://127.0.0.1:5591
          mode: listen
          minPeers: 3
