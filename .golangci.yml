version: "2"
run:
  timeout: 15m
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - forbidigo
    - gocritic
    - godot
    - intrange
    - makezero
    - misspell
    - nilerr
    - nolintlint
    - predeclared
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    depguard:
      # The longer of an allowed and a denied prefix wins, and "$" ends a whole path.
      rules:
        # The project builds without Conduit itself.
        everywhere:
          list-mode: lax
          files: ["$all"]
          deny:
            - {pkg: github.com/conduitio/conduit$, desc: run Conduit as a program}
            - {pkg: github.com/conduitio/conduit/, desc: run Conduit as a program}
        # What only tests need stays out of the binary.
        binary:
          list-mode: lax
          files: ["!$test", "!${config-path}/internal/test/**", "!${config-path}/acceptance/**", "!${config-path}/bench/**", "!${config-path}/examples/**"]
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/internal/test, desc: for tests only}
            - {pkg: go.nanomsg.org, desc: for tests only}
            - {pkg: github.com/nats-io, desc: for tests only}
        database:
          list-mode: lax
          files: ["!$test", "!${config-path}/internal/constraint/postgres/**"]
          deny:
            - {pkg: github.com/jackc, desc: only the catalog's reader talks to a database}
            - {pkg: github.com/lib/pq, desc: only the catalog's reader talks to a database}
        # cmd → connector → source, destination → spcore.
        cmd:
          list-mode: lax
          files: ["${config-path}/cmd/**", "!$test"]
          allow:
            - github.com/conduitconnectorsp/conduit-connector-sp$
            - github.com/conduitconnectorsp/conduit-connector-sp/internal/cli
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp, desc: cmd joins the connector and the command line}
        connector:
          list-mode: lax
          files: ["${config-path}/*.go", "!$test"]
          allow:
            - github.com/conduitconnectorsp/conduit-connector-sp/source
            - github.com/conduitconnectorsp/conduit-connector-sp/destination
            - github.com/conduitconnectorsp/conduit-connector-sp/internal/version
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp, desc: the connector joins the source and the destination}
        source:
          list-mode: lax
          files: ["${config-path}/source/**", "!$test"]
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp$, desc: imports point from the connector to its sides}
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/destination, desc: the sides know nothing of each other}
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/internal/cli, desc: only cmd uses the command line}
        destination:
          list-mode: lax
          files: ["${config-path}/destination/**", "!$test"]
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp$, desc: imports point from the connector to its sides}
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/source, desc: the sides know nothing of each other}
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/internal/cli, desc: only cmd uses the command line}
        internal:
          list-mode: lax
          files: ["${config-path}/internal/**", "!$test", "!${config-path}/internal/test/**"]
          allow:
            - github.com/conduitconnectorsp/conduit-connector-sp/internal
            - github.com/conduitconnectorsp/conduit-connector-sp/spcore
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp, desc: internal packages serve the connector and its sides}
        # The SP library stands alone.
        spcore:
          list-mode: lax
          files: ["${config-path}/spcore/**", "!$test"]
          allow:
            - github.com/conduitconnectorsp/conduit-connector-sp/spcore
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp, desc: spcore imports nothing outside its tree}
            - {pkg: github.com/conduitio, desc: spcore knows nothing of Conduit}
        spcore-parts:
          list-mode: lax
          files: ["${config-path}/spcore/internal/**", "!$test"]
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/spcore$, desc: imports point from the sockets to their parts}
        # The core knows no pattern, and what simulations drive knows no I/O.
        spcore-core:
          list-mode: lax
          files: ["${config-path}/spcore/internal/core/**", "!$test"]
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/ack, desc: a role joins a link to its rules}
        spcore-rules:
          list-mode: lax
          files: ["${config-path}/spcore/internal/ack/**", "${config-path}/spcore/internal/route/**", "!$test"]
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core, desc: no I/O here}
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller, desc: no I/O here}
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport, desc: no I/O here}
            - {pkg: net, desc: no I/O here}
            - {pkg: os, desc: no I/O here}
        spcore-poller:
          list-mode: lax
          files: ["${config-path}/spcore/internal/poller/**", "!$test"]
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire, desc: pollers know nothing of SP}
        # The journal and the ledger know nothing of sockets, formats or settings.
        stores:
          list-mode: lax
          files: ["${config-path}/internal/journal/**", "${config-path}/internal/ledger/**", "!$test"]
          allow:
            - github.com/conduitconnectorsp/conduit-connector-sp/internal/cond
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp, desc: the journal and the ledger stand alone}
        # Policy is in internal/record, and each format below it stands alone.
        record:
          list-mode: lax
          files: ["${config-path}/internal/record/**", "!$test"]
          allow:
            - github.com/conduitconnectorsp/conduit-connector-sp/internal/record/
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp, desc: records know nothing of sockets or settings}
        record-formats:
          list-mode: lax
          files: ["${config-path}/internal/record/*/*.go", "!$test"]
          deny:
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/internal/record/avro, desc: a format knows nothing of the others}
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/internal/record/json, desc: a format knows nothing of the others}
            - {pkg: github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header, desc: a format knows nothing of the others}
    forbidigo:
      forbid:
        - {pattern: '^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$', msg: take the time as an argument}
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      - linters: [revive]
        text: 'exported method IdleRole\.'
      # The rule against clocks is for the packages that simulations drive.
      - linters: [forbidigo]
        path-except: '^spcore/internal/(ack|route)/'
      # Where the result of Close matters, the code checks it.
      - linters: [errcheck]
        text: 'Error return value of `.*\.Close` is not checked'
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/conduitconnectorsp/conduit-connector-sp
