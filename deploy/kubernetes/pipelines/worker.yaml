version: "2.2"
pipelines:
  - id: worker
    status: running
    # Hands a record that fails back to the sender, with its error.
    dead-letter-queue:
      plugin: standalone:sp
      settings: {protocol: nack}
      window-size: 0
    connectors:
      - id: in
        type: source
        plugin: standalone:sp
        settings:
          urls: tls+tcp://*:5555
          acks: required
          tls.caFile: /tls/ca.crt
          tls.certFile: /tls/tls.crt
          tls.keyFile: /tls/tls.key
          tls.allowedNames: sp-sender
          drainTimeout: 20s
          metrics.address: :9464
      # Put your own destination here.
      - id: out
        type: destination
        plugin: builtin:log
        settings:
          message: record done
