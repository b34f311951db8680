# For promtool test rules. In each story, an alert must fire for what is called bad, and for nothing else.
rule_files: [../../../deploy/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="consus", instance="bad"}', values: 0x9}
      - {series: 'up{job="consus", instance="well"}', values: 1 1 1 0}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusServerDown", alertstate="firing"})
        eval_time: 3m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_ready{job="consus", instance="bad"}', values: 0x9}
      - {series: 'consus_ready{job="consus", instance="well"}', values: 1 1 1 0}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusCannotCommit", alertstate="firing"})
        eval_time: 3m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_peer_up{job="consus", instance="i", server="bad"}', values: 0x9}
      - {series: 'consus_peer_up{job="consus", instance="j", server="bad"}', values: 1x9}
      - {series: 'consus_peer_up{job="consus", instance="i", server="well"}', values: 1x9}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusPeerUnreachable", alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{server="bad"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_peer_lag_seconds{job="consus", instance="i", server="bad"}', values: 90x12}
      - {series: 'consus_peer_up{job="consus", instance="i", server="bad"}', values: 1x12}
      - {series: 'consus_peer_lag_seconds{job="consus", instance="i", server="down"}', values: 90x12}
      - {series: 'consus_peer_up{job="consus", instance="i", server="down"}', values: 0x12}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusPeerLagging", alertstate="firing"})
        eval_time: 11m
        exp_samples: [{labels: '{server="bad"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_snapshot_staleness_seconds{job="consus", instance="bad"}', values: 11+60x9}
      - {series: 'consus_snapshot_staleness_seconds{job="consus", instance="well"}', values: 0.3x9}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusSnapshotsStale", alertstate="firing"})
        eval_time: 3m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_overload_refusals_total{job="consus", instance="bad"}', values: 0+600x20}
      - {series: 'consus_overload_refusals_total{job="consus", instance="well"}', values: 0 9000x20}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusSheddingLoad", alertstate="firing"})
        eval_time: 16m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_disk_stall_seconds{job="consus", instance="bad"}', values: 0 30}
      - {series: 'consus_disk_stall_seconds{job="consus", instance="well"}', values: 0 0.1}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusDiskStalled", alertstate="firing"})
        eval_time: 1m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_sync_seconds_bucket{job="consus", instance="bad", le="0.2"}', values: 0+50x20}
      - {series: 'consus_sync_seconds_bucket{job="consus", instance="bad", le="0.8"}', values: 0+100x20}
      - {series: 'consus_sync_seconds_bucket{job="consus", instance="bad", le="+Inf"}', values: 0+100x20}
      - {series: 'consus_sync_seconds_bucket{job="consus", instance="well", le="0.2"}', values: 0+100x20}
      - {series: 'consus_sync_seconds_bucket{job="consus", instance="well", le="+Inf"}', values: 0+100x20}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusDiskSlow", alertstate="firing"})
        eval_time: 16m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_disk_available_bytes{job="consus", instance="bad"}', values: 9x9}
      - {series: 'consus_disk_capacity_bytes{job="consus", instance="bad"}', values: 100x9}
      - {series: 'consus_disk_available_bytes{job="consus", instance="well"}', values: 11x9}
      - {series: 'consus_disk_capacity_bytes{job="consus", instance="well"}', values: 100x9}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusDiskNearlyFull", alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_history_age_seconds{job="consus", instance="bad"}', values: 5000x40}
      - {series: 'consus_keep_history_seconds{job="consus", instance="bad"}', values: 300x40}
      - {series: 'consus_history_age_seconds{job="consus", instance="well"}', values: 3600x40}
      - {series: 'consus_keep_history_seconds{job="consus", instance="well"}', values: 300x40}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusHistoryNotReclaimed", alertstate="firing"})
        eval_time: 31m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_peer_tombstones{job="consus", instance="i", server="bad"}', values: 2000000+10x130}
      - {series: 'consus_peer_tombstones{job="consus", instance="i", server="well"}', values: 3000000-10x130}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusTombstonesNotReclaimed", alertstate="firing"})
        eval_time: 125m
        exp_samples: [{labels: '{server="bad"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_peer_partitions_to_erase{job="consus", instance="i", server="bad"}', values: 3x370}
      - {series: 'consus_peer_up{job="consus", instance="i", server="bad"}', values: 1x370}
      - {series: 'consus_peer_partitions_to_erase{job="consus", instance="i", server="well"}', values: 3x100 0x270}
      - {series: 'consus_peer_up{job="consus", instance="i", server="well"}', values: 1x370}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusOldCopiesNotErased", alertstate="firing"})
        eval_time: 361m
        exp_samples: [{labels: '{server="bad"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_partitions_to_move{job="consus", datacenter="bad", tenant="t"}', values: 64x70}
      - {series: 'consus_partitions_to_move{job="consus", datacenter="well", tenant="t"}', values: 64x30 63x40}
      - {series: 'consus_partitions_to_move{job="consus", datacenter="done", tenant="t"}', values: 1x20 stale}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusMigrationStuck", alertstate="firing"})
        eval_time: 65m
        exp_samples: [{labels: '{datacenter="bad", tenant="t"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'consus_certificate_expiry_timestamp_seconds{job="consus", instance="bad"}', values: 86400x2}
      - {series: 'consus_certificate_expiry_timestamp_seconds{job="consus", instance="well"}', values: 2000000x2}
    promql_expr_test:
      - expr: count without (alertname, alertstate, severity, job) (ALERTS{alertname="ConsusCertificateExpiresSoon", alertstate="firing"})
        eval_time: 1m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
