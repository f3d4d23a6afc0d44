version: "2.2"
pipelines:
  - id: sender
    status: running
    connectors:
      # Put your own source here, under another id. Conduit would give it the sample's stored position.
      - id: sample
        type: source
        plugin: builtin:generator
        settings:
          rate: 10
          format.type: structured
          format.options.id: int
      - id: out
        type: destination
        plugin: standalone:sp
        settings:
          urls: dns+tls+tcp://sp-workers:5555
          acks: required
          tls.caFile: /tls/ca.crt
          tls.certFile: /tls/tls.crt
          tls.keyFile: /tls/tls.key
          journal.dir: /data/journal
          journal.maxSize: 1GiB
          drainTimeout: 20s
          metrics.address: :9464
          status.url: ipc:///tmp/status.sock
