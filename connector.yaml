version: "1.0"
specification:
  name: sp
  summary: Moves and spreads records between Conduit pipelines and nanomsg, NNG or mangos programs, with no broker.
  description: |-
    The source receives from PUSH sockets, and the destination spreads records
    over PULL sockets; both also speak PUB/SUB, REQ/REP and surveys. With stock
    peers the link is plain SP. Between two Conduits it is acknowledged: a record is acked
    only when the receiving pipeline has acked it, and goes to another worker if
    the first one fails.
  version: v0.2.0
  author: The conduit-connector-sp maintainers
  source:
    parameters:
      - name: urls
        description: |-
          SP addresses, such as `tcp://127.0.0.1:5555` or `ipc:///run/work.sock`,
          separated by commas, spaces or lines. `dns+tcp://workers:5555` dials every
          address of a name.
        type: string
        default: ""
        validations:
          - type: required
            value: ""
      - name: acks
        description: |-
          `auto` makes acknowledged links where the peer can and plain ones
          otherwise, `required` refuses plain peers, and `off` speaks plain SP only.
        type: string
        default: auto
        validations: []
      - name: batchSize
        description: |-
          The most records that Conduit gets at once, which its v2 engine writes together. With 0 it gets
          all that have come, but rows with foreign keys one by one. Under v2, match a destination's `sdk.batch.size`.
        type: int
        default: "0"
        validations: []
      - name: compression
        description: |-
          `zstd` or `s2` compresses what this side sends on acknowledged links. Set it
          at the destination; a source reads either without being told.
        type: string
        default: "off"
        validations: []
      - name: discovery.interval
        description: How often the name in a `dns+` address is looked up again.
        type: duration
        default: 10s
        validations: []
      - name: drainTimeout
        description: |-
          How long a stop may take to deliver what is under way. For a destination it
          counts from the last time that a worker took something.
        type: duration
        default: 10s
        validations: []
      - name: format
        description: |-
          How to read a message: `raw` keeps its bytes, `json` makes a structured
          payload of an object, and `opencdc` makes a whole record of OpenCDC JSON.
        type: string
        default: raw
        validations: []
      - name: handshakeTimeout
        description: How long connecting, and then the handshake, may take.
        type: duration
        default: 10s
        validations: []
      - name: ipc.mode
        description: The permissions, in octal, of the socket files made for `ipc://` addresses.
        type: string
        default: "0600"
        validations: []
      - name: journal.confirm
        description: |-
          When an acknowledged sender or a `req` client hears that a record is delivered: once the
          `pipeline` has acked it, or once it is on this worker's `disk`.
        type: string
        default: pipeline
        validations: []
      - name: journal.dir
        description: |-
          A directory, for this connector alone, in which messages are kept until
          Conduit acks them. Empty turns the journal off.
        type: string
        default: ""
        validations: []
      - name: journal.maxSize
        description: The journal size at which the source stops receiving.
        type: string
        default: 1GiB
        validations: []
      - name: journal.sync
        description: |-
          `always` syncs a message to disk before it goes on. With a duration it is
          written at once and synced that much later at most: a killed process loses
          nothing, and a failed machine what came in that time.
        type: string
        default: always
        validations: []
      - name: lazyDial
        description: Put off dialing until the first record is written, or first asked for.
        type: bool
        default: "false"
        validations: []
      - name: maxInFlight
        description: The most records that may be waiting for their ack.
        type: int
        default: "32768"
        validations: []
      - name: maxInFlightBytes
        description: The most bytes that may be queued or waiting for their ack.
        type: string
        default: 64MiB
        validations: []
      - name: maxMessageSize
        description: |-
          The largest message to receive. The default keeps a record under the 4 MiB
          that Conduit passes to a plugin. Unless it is changed, an acknowledged link
          from another Conduit carries any record within Conduit's own limit.
        type: string
        default: 4MB
        validations: []
      - name: maxPeers
        description: The number of links above which new peers are turned away.
        type: int
        default: "1024"
        validations: []
      - name: metrics.address
        description: |-
          A `host:port` at which to serve Prometheus metrics, under `/metrics`,
          and the probes `/healthz` and `/readyz`. Empty turns that off.
        type: string
        default: ""
        validations: []
      - name: mode
        description: '`listen` waits for peers at the addresses, and `dial` connects to them.'
        type: string
        default: listen
        validations: []
      - name: name
        description: |-
          Who this is, across restarts, in the logs, status and metrics of its peers.
          Give each worker its own. Empty means the host's name and the connector's ID.
        type: string
        default: ""
        validations: []
      - name: peerTimeout
        description: |-
          The silence that ends an acknowledged link, and how long a plain worker may
          read nothing while it holds up others.
        type: duration
        default: 15s
        validations: []
      - name: prefetch
        description: |-
          A fixed number of records that this worker may have unfinished; 1 suits
          long jobs. 0 adapts it to the pipeline's speed.
        type: int
        default: "0"
        validations: []
      - name: protocol
        description: |-
          `pull` receives work, and `sub` what is published. With `rep`, each request
          is a record, and its reply confirms it. `surveyor` polls respondents, and each reply is a
          record. With `respondent`, each survey is a record.
        type: string
        default: pull
        validations: []
      - name: reconnect.max
        description: The longest pause before dialing again.
        type: duration
        default: 2s
        validations: []
      - name: reconnect.min
        description: The first pause before dialing again. Pauses double, with jitter.
        type: duration
        default: 50ms
        validations: []
      - name: recvQueueSize
        description: How many messages may wait for the pipeline before reading from a peer stops.
        type: int
        default: "128"
        validations: []
      - name: reply.body
        description: 'With `protocol: rep`, the reply to each request.'
        type: string
        default: ""
        validations: []
      - name: socket.bufferSize
        description: |-
          The kernel buffer for each direction of a connection. Linux grows it from
          there on an acknowledged link to another host.
        type: string
        default: 1MiB
        validations: []
      - name: status.url
        description: |-
          An SP address at which the connector answers any survey with its status.
          Empty turns that off.
        type: string
        default: ""
        validations: []
      - name: survey.body
        description: 'With `protocol: surveyor`, what each survey asks.'
        type: string
        default: ""
        validations: []
      - name: survey.interval
        description: 'With `protocol: surveyor`, the time from one survey to the next.'
        type: duration
        default: 10s
        validations: []
      - name: survey.reply
        description: |-
          With `protocol: respondent`, the reply that is sent when Conduit acks a
          survey's record. Empty means the connector's ID.
        type: string
        default: ""
        validations: []
      - name: survey.time
        description: 'With `protocol: surveyor`, how long a survey takes replies.'
        type: duration
        default: 1s
        validations: []
      - name: tls.allowedNames
        description: |-
          Comma-separated names, such as `worker-1,*.workers.example`, of which a
          peer's certificate must have one. Empty lets in any from a trusted authority.
        type: string
        default: ""
        validations: []
      - name: tls.caFile
        description: |-
          PEM file of the authorities to trust. A dialer without it trusts the
          system's. A listener with it demands client certificates.
        type: string
        default: ""
        validations: []
      - name: tls.certFile
        description: PEM file of this side's certificate. A TLS listener needs it.
        type: string
        default: ""
        validations: []
      - name: tls.keyFile
        description: PEM file of the certificate's private key, unless `tls.certFile` holds that too.
        type: string
        default: ""
        validations: []
      - name: tls.keyPassword
        description: The password of an encrypted key.
        type: string
        default: ""
        validations: []
      - name: tls.serverName
        description: |-
          The name that a dialer expects in the peer's certificate. Empty means the
          host in the address.
        type: string
        default: ""
        validations: []
      - name: topic.delimiter
        description: |-
          With `protocol: sub`, what ends a message's topic, such as `space`, `|` or
          `\0`. The topic moves to the metadata, and `format` applies to the rest.
        type: string
        default: ""
        validations: []
      - name: topic.length
        description: |-
          With `protocol: sub`, for a topic that no delimiter ends: its number of bytes,
          from which padding with NULs or spaces is taken off, or `prefix` for the
          longest of `topics` that the message begins with.
        type: string
        default: ""
        validations: []
      - name: topics
        description: |-
          With `protocol: sub`, the comma-separated prefixes of the messages to take.
          `\xNN` is any byte, such as `\x20` for a space at the end. Empty takes all.
        type: string
        default: ""
        validations: []
      - name: workers.busyPoll
        description: How long to spin for the next message before sleeping.
        type: duration
        default: "0"
        validations: []
      - name: workers.cpus
        description: |-
          CPUs that each get a pinned thread for reading and writing, as in `0,2-3`, or `auto` for
          all. Linux only. Empty runs unpinned.
        type: string
        default: ""
        validations: []
      - name: ws.origins
        description: |-
          Web pages that may connect to a WebSocket listener, besides those of its own
          host, such as `https://app.example,localhost:*`. `*` lets in all.
        type: string
        default: ""
        validations: []
  destination:
    parameters:
      - name: ackTimeout
        description: How long a worker may have records and confirm none before it is dropped. 0 is no limit.
        type: duration
        default: "0"
        validations: []
      - name: acks
        description: |-
          `auto` makes acknowledged links where the peer can and plain ones
          otherwise, `required` refuses plain peers, and `off` speaks plain SP only.
        type: string
        default: auto
        validations: []
      - name: compression
        description: |-
          `zstd` or `s2` compresses what this side sends on acknowledged links. Set it
          at the destination; a source reads either without being told.
        type: string
        default: "off"
        validations: []
      - name: discovery.interval
        description: How often the name in a `dns+` address is looked up again.
        type: duration
        default: 10s
        validations: []
      - name: drainTimeout
        description: |-
          How long a stop may take to deliver what is under way. For a destination it
          counts from the last time that a worker took something.
        type: duration
        default: 10s
        validations: []
      - name: format
        description: |-
          What a message holds: `payload` is the record's `after`, with structured
          data as JSON; `record` is the whole record in `sdk.record.format`. On an
          acknowledged link, `payload` also carries the rest of the record.
        type: string
        default: payload
        validations: []
      - name: handshakeTimeout
        description: How long connecting, and then the handshake, may take.
        type: duration
        default: 10s
        validations: []
      - name: ipc.mode
        description: The permissions, in octal, of the socket files made for `ipc://` addresses.
        type: string
        default: "0600"
        validations: []
      - name: journal.dir
        description: |-
          A directory, for this connector alone, in which records are kept until a
          worker confirms them. They are acked as soon as they are there. Empty turns
          the journal off.
        type: string
        default: ""
        validations: []
      - name: journal.maxSize
        description: The journal size at which the pipeline waits. Refused records may take as much again.
        type: string
        default: 1GiB
        validations: []
      - name: journal.sync
        description: |-
          `always` syncs a record to disk before it is acked. With a duration it is
          written at once and synced that much later at most: a killed process loses
          nothing, and a failed machine what was acked in that time and not delivered.
        type: string
        default: always
        validations: []
      - name: lazyDial
        description: Put off dialing until the first record is written, or first asked for.
        type: bool
        default: "false"
        validations: []
      - name: maxDeliveries
        description: How often a record may fail through its own fault, while others succeed, before it is nacked. 0 is no limit.
        type: int
        default: "3"
        validations: []
      - name: maxInFlight
        description: The most records that may be waiting for their ack.
        type: int
        default: "32768"
        validations: []
      - name: maxInFlightBytes
        description: The most bytes that may be queued or waiting for their ack.
        type: string
        default: 64MiB
        validations: []
      - name: maxMessageSize
        description: The largest message to send. A larger record is nacked.
        type: string
        default: 16MiB
        validations: []
      - name: maxPeers
        description: The number of links above which new peers are turned away.
        type: int
        default: "1024"
        validations: []
      - name: metrics.address
        description: |-
          A `host:port` at which to serve Prometheus metrics, under `/metrics`,
          and the probes `/healthz` and `/readyz`. Empty turns that off.
        type: string
        default: ""
        validations: []
      - name: minPeers
        description: Hold the first record until this many workers or subscribers are connected.
        type: int
        default: "1"
        validations: []
      - name: mode
        description: '`dial` connects to the addresses, and `listen` waits there for workers.'
        type: string
        default: dial
        validations: []
      - name: name
        description: |-
          Who this is, across restarts, in the logs, status and metrics of its peers.
          Give each worker its own. Empty means the host's name and the connector's ID.
        type: string
        default: ""
        validations: []
      - name: outageTimeout
        description: How long a record may fail in what looks like an outage before it is nacked all the same. 0 is for ever.
        type: duration
        default: 15m
        validations: []
      - name: peerTimeout
        description: |-
          The silence that ends an acknowledged link, and how long a plain worker may
          read nothing while it holds up others.
        type: duration
        default: 15s
        validations: []
      - name: protocol
        description: |-
          `push` gives each record to one worker, and `pub` to all subscribers. `req`
          gives it to one worker as a request, whose reply acks it. `surveyor` gives it
          to all respondents, and acks it when enough have replied. `nack` is for a worker's
          dead-letter queue, and hands each failed record back to its sender.
        type: string
        default: push
        validations: []
      - name: reconnect.max
        description: The longest pause before dialing again.
        type: duration
        default: 2s
        validations: []
      - name: reconnect.min
        description: The first pause before dialing again. Pauses double, with jitter.
        type: duration
        default: 50ms
        validations: []
      - name: reply.mode
        description: '`dial` connects to `reply.urls`, and `listen` waits there for collectors.'
        type: string
        default: dial
        validations: []
      - name: reply.urls
        description: |-
          With `protocol: req`, the addresses of `sp` sources that collect the results. Each record
          goes on there, in its first order, with the worker's reply as its payload.
        type: string
        default: ""
        validations: []
      - name: request.timeout
        description: 'With `protocol: req`, how long a worker may take over a record before it goes to another.'
        type: duration
        default: 60s
        validations: []
      - name: request.window
        description: |-
          With `protocol: req`, how many records a worker may have unanswered. 0 adapts
          to each: one or two if it does one job at a time.
        type: int
        default: "0"
        validations: []
      - name: routing
        description: |-
          With `auto` and `key`, a record follows the unfinished records of its collection and
          key to their worker. Plain peers get records round robin with `auto`, and by a hash with
          `key`. `roundRobin` keeps no order.
        type: string
        default: auto
        validations: []
      - name: routing.catalog
        description: |-
          The target's Postgres URL. Its unique indexes and foreign keys are read from
          there, and records keep the order that those call for.
        type: string
        default: ""
        validations: []
      - name: routing.constraints
        description: |-
          The same as text, for any target, one on a line or between semicolons:
          `users: unique (email); lines: foreign key (order_id) references orders (id)`.
        type: string
        default: ""
        validations: []
      - name: routing.grace
        description: How long the keys of a lost worker wait for word that it has stopped writing.
        type: duration
        default: 15s
        validations: []
      - name: routing.key
        description: |-
          A Go template over the record whose value ties records together, such as
          `{{ (or .Payload.After .Payload.Before).customer_id }}`. It implies `routing: key`.
        type: string
        default: ""
        validations: []
      - name: sendQueueSize
        description: How many records, up to 8192, may wait in the socket while no worker is ready.
        type: int
        default: "0"
        validations: []
      - name: sendTimeout
        description: |-
          How long a record may wait for a worker before it is nacked. With
          `protocol: pub`, also how long it waits for a slow subscriber, which is then
          disconnected. 0 waits for ever.
        type: duration
        default: "0"
        validations: []
      - name: socket.bufferSize
        description: |-
          The kernel buffer for each direction of a connection. Linux grows it from
          there on an acknowledged link to another host.
        type: string
        default: 1MiB
        validations: []
      - name: status.url
        description: |-
          An SP address at which the connector answers any survey with its status.
          Empty turns that off.
        type: string
        default: ""
        validations: []
      - name: survey.quorum
        description: 'With `protocol: surveyor`, how many different peers must reply to a record.'
        type: int
        default: "1"
        validations: []
      - name: survey.time
        description: 'With `protocol: surveyor`, how long a survey takes replies.'
        type: duration
        default: 1s
        validations: []
      - name: tls.allowedNames
        description: |-
          Comma-separated names, such as `worker-1,*.workers.example`, of which a
          peer's certificate must have one. Empty lets in any from a trusted authority.
        type: string
        default: ""
        validations: []
      - name: tls.caFile
        description: |-
          PEM file of the authorities to trust. A dialer without it trusts the
          system's. A listener with it demands client certificates.
        type: string
        default: ""
        validations: []
      - name: tls.certFile
        description: PEM file of this side's certificate. A TLS listener needs it.
        type: string
        default: ""
        validations: []
      - name: tls.keyFile
        description: PEM file of the certificate's private key, unless `tls.certFile` holds that too.
        type: string
        default: ""
        validations: []
      - name: tls.keyPassword
        description: The password of an encrypted key.
        type: string
        default: ""
        validations: []
      - name: tls.serverName
        description: |-
          The name that a dialer expects in the peer's certificate. Empty means the
          host in the address.
        type: string
        default: ""
        validations: []
      - name: topic
        description: |-
          With `protocol: pub`, a Go template over the record for what goes before
          each payload, such as `{{ index .Metadata "opencdc.collection" }}`.
        type: string
        default: ""
        validations: []
      - name: topic.delimiter
        description: |-
          With `protocol: pub`, what goes between the topic and the payload, such as
          `space`, `|` or `\0`. In both settings `\xNN` is any byte.
        type: string
        default: ""
        validations: []
      - name: urls
        description: |-
          SP addresses, such as `tcp://127.0.0.1:5555` or `ipc:///run/work.sock`,
          separated by commas, spaces or lines. `dns+tcp://workers:5555` dials every
          address of a name. Required, except with `protocol: nack`.
        type: string
        default: ""
        validations: []
      - name: workers.busyPoll
        description: How long to spin for the next message before sleeping.
        type: duration
        default: "0"
        validations: []
      - name: workers.cpus
        description: |-
          CPUs that each get a pinned thread for reading and writing, as in `0,2-3`, or `auto` for
          all. Linux only. Empty runs unpinned.
        type: string
        default: ""
        validations: []
      - name: ws.origins
        description: |-
          Web pages that may connect to a WebSocket listener, besides those of its own
          host, such as `https://app.example,localhost:*`. `*` lets in all.
        type: string
        default: ""
        validations: []
      - name: sdk.batch.delay
        description: Maximum delay before an incomplete batch is written to the destination.
        type: duration
        default: "0"
        validations: []
      - name: sdk.batch.size
        description: Maximum size of batch before it gets written to the destination.
        type: int
        default: "0"
        validations:
          - type: greater-than
            value: "-1"
      - name: sdk.rate.burst
        description: |-
          Allow bursts of at most X records (0 or less means that bursts are not
          limited). Only takes effect if a rate limit per second is set. Note that
          if `sdk.batch.size` is bigger than `sdk.rate.burst`, the effective batch
          size will be equal to `sdk.rate.burst`.
        type: int
        default: "0"
        validations:
          - type: greater-than
            value: "-1"
      - name: sdk.rate.perSecond
        description: Maximum number of records written per second (0 means no rate limit).
        type: float
        default: "0"
        validations:
          - type: greater-than
            value: "-1"
      - name: sdk.record.format
        description: |-
          The format of the output record. See the Conduit documentation for a full
          list of supported formats (https://conduit.io/docs/using/connectors/configuration-parameters/output-format).
        type: string
        default: opencdc/json
        validations: []
      - name: sdk.record.format.options
        description: |-
          Options to configure the chosen output record format. Options are normally
          key=value pairs separated with comma (e.g. opt1=val2,opt2=val2), except
          for the `template` record format, where options are a Go template.
        type: string
        default: ""
        validations: []
      - name: sdk.schema.extract.key.enabled
        description: 'Whether a key with an Avro schema is written as JSON by `format: record`.'
        type: bool
        default: "true"
        validations: []
      - name: sdk.schema.extract.payload.enabled
        description: Whether a payload with an Avro schema is sent as JSON, and not as Avro bytes.
        type: bool
        default: "true"
        validations: []
