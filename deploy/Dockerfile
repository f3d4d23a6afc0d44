# Conduit with this plugin. Build it from the root of the repository:
#   docker build -f deploy/Dockerfile -t conduit-sp .
ARG CONDUIT_VERSION=v0.19.0

FROM --platform=$BUILDPLATFORM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION
RUN GOOS=$TARGETOS GOARCH=$TARGETARCH make build && mkdir /data

FROM ghcr.io/conduitio/conduit:$CONDUIT_VERSION
COPY --from=build /src/conduit-connector-sp /app/connectors/
COPY deploy/start /app/start
COPY --from=build --chown=65532:65532 /data /data
# Conduit's API has no authentication, and pipeline files do without it.
ENV CONDUIT_API_ENABLED=false
ENV CONDUIT_DB_BADGER_PATH=/data/conduit.db
ENV CONDUIT_LOG_FORMAT=json
# A pipeline is back soon after an outage. One that Conduit gives up ends the container, which is then restarted.
ENV CONDUIT_PIPELINES_ERROR_RECOVERY_MAX_DELAY=30s
ENV CONDUIT_PIPELINES_EXIT_ON_DEGRADED=true
USER 65532:65532
CMD ["/bin/sh", "/app/start"]
