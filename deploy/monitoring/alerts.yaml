# Prometheus alert rules. docs/guides/monitor.md says what to do for each.
groups:
  - name: conduit-connector-sp
    rules:
      # A pipeline that has failed or was deleted serves no metrics, so these look for what has stopped.
      - alert: SPPipelineGone
        expr: |
          (max by (connector) (max_over_time(sp_info[1d])) unless max by (connector) (sp_info))
          or (absent(sp_info{side="destination"}) unless on () max_over_time(sp_info{side="destination"}[1d]))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: '{{ or $labels.connector "A sender" }} does not run anywhere'

      - alert: SPPipelineDown
        expr: up == 0 and on (job, instance) max_over_time(sp_info[1d])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The pipeline at {{ $labels.instance }} does not answer"

      - alert: SPWorkersBusy
        expr: avg_over_time(sp_busy[5m]) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Records of {{ $labels.connector }} wait for a worker {{ $value | humanizePercentage }} of the time; add workers, unless status shows a hot key"

      - alert: SPNoWorkers
        expr: |
          sp_backlog_messages > 0
          and sum without (link) (sp_peers) == 0
          and ignoring (side, protocol, version) sp_info{side="destination"}
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.connector }} has {{ $value }} records and no worker"

      - alert: SPWorkerStuck
        expr: |
          sp_peer_oldest_seconds > 60
          and ignoring (peer, side, protocol, version) sp_info{side="destination"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.peer }} has held a record of {{ $labels.connector }} for {{ $value | humanizeDuration }}"

      # Without a journal the backlog stops at maxInFlight, so its age has to tell as well.
      - alert: SPBacklogGrowing
        expr: |
          sp_oldest_seconds > 60
          and (deriv(sp_backlog_messages[10m]) > 0 or deriv(sp_oldest_seconds[10m]) > 0)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.connector }} is {{ $value | humanizeDuration }} behind, and falling further back"

      - alert: SPJournalNearlyFull
        expr: sp_journal_bytes / sp_journal_max_bytes > 0.8
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The journal of {{ $labels.connector }} is {{ $value | humanizePercentage }} full"

      - alert: SPRecordsGivenUp
        expr: increase(sp_nacks_total{cause!="stopped"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.connector }} has given up records: {{ $labels.cause }}"
