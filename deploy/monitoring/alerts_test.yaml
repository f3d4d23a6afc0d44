# promtool test rules alerts_test.yaml
# Each case has one connector that must alert, and others that must not.
rule_files: [alerts.yaml]
tests:
  - name: no workers
    interval: 1m
    input_series:
      - {series: 'sp_info{connector="alone", side="destination", protocol="push", version="v1"}', values: 1x9}
      - {series: 'sp_backlog_messages{connector="alone"}', values: 5x9}
      - {series: 'sp_peers{connector="alone", link="plain"}', values: 0x9}
      - {series: 'sp_peers{connector="alone", link="acknowledged"}', values: 1 0 0 0 0 1}
      - {series: 'sp_info{connector="idle", side="destination"}', values: 1x9}
      - {series: 'sp_backlog_messages{connector="idle"}', values: 0x9}
      - {series: 'sp_peers{connector="idle", link="plain"}', values: 0x9}
      - {series: 'sp_info{connector="worker", side="source"}', values: 1x9}
      - {series: 'sp_backlog_messages{connector="worker"}', values: 5x9}
      - {series: 'sp_peers{connector="worker", link="plain"}', values: 0x9}
    alert_rule_test:
      - {alertname: SPNoWorkers, eval_time: 2m}
      - alertname: SPNoWorkers
        eval_time: 3m
        exp_alerts:
          - exp_labels: {connector: alone, severity: critical}
            exp_annotations: {summary: alone has 5 records and no worker}
      - {alertname: SPNoWorkers, eval_time: 5m}

  - name: stuck
    interval: 1m
    input_series:
      - {series: 'sp_info{connector="out", side="destination", protocol="push", version="v1"}', values: 1x9}
      - {series: 'sp_peer_oldest_seconds{connector="out", peer="a"}', values: 2x9}
      - {series: 'sp_peer_oldest_seconds{connector="out", peer="b"}', values: 10 70 130 1}
      - {series: 'sp_info{connector="in", side="source"}', values: 1x9}
      - {series: 'sp_peer_oldest_seconds{connector="in", peer="sender"}', values: 10 70 130 1}
    alert_rule_test:
      - {alertname: SPWorkerStuck, eval_time: 1m}
      - alertname: SPWorkerStuck
        eval_time: 2m
        exp_alerts:
          - exp_labels: {connector: out, peer: b, severity: critical}
            exp_annotations: {summary: b has held a record of out for 2m 10s}
      - {alertname: SPWorkerStuck, eval_time: 3m}

  - name: backlog
    interval: 1m
    input_series:
      - {series: 'sp_backlog_messages{connector="journaled"}', values: 0+1000x20}
      - {series: 'sp_oldest_seconds{connector="journaled"}', values: 120x20}
      - {series: 'sp_backlog_messages{connector="capped"}', values: 32768x20}
      - {series: 'sp_oldest_seconds{connector="capped"}', values: 0+60x20}
      - {series: 'sp_backlog_messages{connector="recovering"}', values: 90000-1000x20}
      - {series: 'sp_oldest_seconds{connector="recovering"}', values: 900-10x20}
      - {series: 'sp_backlog_messages{connector="busy"}', values: 0+1000x20}
      - {series: 'sp_oldest_seconds{connector="busy"}', values: 2x20}
    alert_rule_test:
      - {alertname: SPBacklogGrowing, eval_time: 9m}
      - alertname: SPBacklogGrowing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {connector: journaled, severity: warning}
            exp_annotations: {summary: "journaled is 2m 0s behind, and falling further back"}
          - exp_labels: {connector: capped, severity: warning}
            exp_annotations: {summary: "capped is 15m 0s behind, and falling further back"}

  - name: journal
    interval: 1m
    input_series:
      - {series: 'sp_journal_bytes{connector="out"}', values: 70 80 85 90 10}
      - {series: 'sp_journal_max_bytes{connector="out"}', values: 100x9}
    alert_rule_test:
      - {alertname: SPJournalNearlyFull, eval_time: 2m}
      - alertname: SPJournalNearlyFull
        eval_time: 3m
        exp_alerts:
          - exp_labels: {connector: out, severity: warning}
            exp_annotations: {summary: The journal of out is 90% full}
      - {alertname: SPJournalNearlyFull, eval_time: 4m}

  - name: given up
    interval: 1m
    input_series:
      - {series: 'sp_nacks_total{connector="out", cause="rejected"}', values: 0 0 1x20}
      - {series: 'sp_nacks_total{connector="out", cause="stopped"}', values: 0 0 9x20}
    alert_rule_test:
      - {alertname: SPRecordsGivenUp, eval_time: 1m}
      - alertname: SPRecordsGivenUp
        eval_time: 2m
        exp_alerts:
          - exp_labels: {connector: out, cause: rejected, severity: warning}
            exp_annotations: {summary: "out has given up records: rejected"}
      - {alertname: SPRecordsGivenUp, eval_time: 15m}

  - name: failed or deleted
    interval: 1m
    input_series:
      - {series: 'sp_info{connector="out", side="destination", job="sp", instance="sender"}', values: 1 1 stale}
      - {series: 'sp_info{connector="in", side="source", job="sp", instance="a"}', values: 1x20}
      - {series: 'sp_info{connector="in", side="source", job="sp", instance="failed"}', values: 1 1 stale}
      - {series: 'sp_info{connector="in", side="source", job="sp", instance="scaled away"}', values: 1 1 stale}
      - {series: 'up{job="sp", instance="a"}', values: 1x20}
      - {series: 'up{job="sp", instance="failed"}', values: 1 1 0x18}
      - {series: 'up{job="other", instance="other"}', values: 0x20}
    alert_rule_test:
      - {alertname: SPPipelineGone, eval_time: 6m}
      - alertname: SPPipelineGone
        eval_time: 8m
        exp_alerts:
          - exp_labels: {connector: out, severity: critical}
            exp_annotations: {summary: out does not run anywhere}
      - alertname: SPPipelineDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: sp, instance: failed, severity: warning}
            exp_annotations: {summary: The pipeline at failed does not answer}

  - name: never started
    interval: 1m
    input_series:
      - {series: 'sp_info{connector="in", side="source"}', values: 1x9}
    alert_rule_test:
      - alertname: SPPipelineGone
        eval_time: 6m
        exp_alerts:
          - exp_labels: {side: destination, severity: critical}
            exp_annotations: {summary: A sender does not run anywhere}

  - name: busy
    interval: 1m
    input_series:
      - {series: 'sp_busy{connector="short"}', values: 1x20}
      - {series: 'sp_busy{connector="bursts"}', values: 1 1 1 0 0 1 1 1 0 0 1 1 1 0 0 1}
    alert_rule_test:
      - {alertname: SPWorkersBusy, eval_time: 9m}
      - alertname: SPWorkersBusy
        eval_time: 15m
        exp_alerts:
          - exp_labels: {connector: short, severity: warning}
            exp_annotations: {summary: "Records of short wait for a worker 100% of the time; add workers, unless status shows a hot key"}
