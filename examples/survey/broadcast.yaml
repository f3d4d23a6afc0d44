# Gives each line of jobs.txt to every replica (see replica.yaml), and acks it
# once two have replied.
version: "2.2"
pipelines:
  - id: broadcast
    status: running
    connectors:
      - id: jobs
        type: source
        plugin: builtin:file
        settings:
          path: jobs.txt
      - id: replicas
        type: destination
        plugin: standalone:sp
        settings:
          urls: tcp://127.0.0.1:5582
          mode: listen
          protocol: surveyor
          survey.quorum: 2
          # A replica replies when its Conduit acks, which takes about a second.
          survey.time: 5s
