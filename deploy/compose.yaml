# A sender, and workers that dial it. Needs Compose 2.23.1 or later.
#   docker compose -f deploy/compose.yaml up --build --force-recreate --scale worker=3
# Without --force-recreate, some versions of Compose overlook an edit to the pipelines below.
# No port is published and the links have no TLS: they stay in Compose's own network.
name: conduit-sp

x-conduit: &conduit
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  # Conduit exits when it gives a pipeline up, and this starts it again.
  restart: unless-stopped
  # drainTimeout, then Conduit finishes what it has read.
  stop_grace_period: 60s
  healthcheck:
    test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9464/readyz"]
    interval: 10s
    start_period: 30s

services:
  sender:
    <<: *conduit
    configs:
      - source: sender
        target: /app/pipelines/pipeline.yaml
    volumes:
      - sender:/data
  worker:
    <<: *conduit
    # Workers start last and stop first, so each stop finds the sender there for its acks.
    depends_on: [sender]
    configs:
      - source: worker
        target: /app/pipelines/pipeline.yaml

volumes:
  sender:

configs:
  sender:
    content: |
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
                urls: tcp://*:5555
                mode: listen
                acks: required
                journal.dir: /data/journal
                drainTimeout: 20s
                metrics.address: :9464
                status.url: ipc:///tmp/status.sock
  worker:
    content: |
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
                urls: tcp://sender:5555
                mode: dial
                acks: required
                drainTimeout: 20s
                metrics.address: :9464
            # Put your own destination here.
            - id: out
              type: destination
              plugin: builtin:log
              settings:
                message: record done
