# Prometheus alert rules for Consus. They expect one job for each cluster, with a name that starts with "consus".
groups:
  - name: consus
    rules:
      - alert: ConsusServerDown
        expr: up{job=~"consus.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
          description: Read its log. Exit code 2 means that it needs an operator. Also check the scraper's certificate.

      - alert: ConsusCannotCommit
        expr: consus_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Commits do not go through {{ $labels.instance }}."
          description: Run consus status, and send this server's clients to another data center. A server that is leaving also shows this.

      - alert: ConsusPeerUnreachable
        expr: min by (job, server) (consus_peer_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Some servers do not hear from {{ $labels.server }}."
          description: Start it, mend the network, or replace it.

      - alert: ConsusPeerLagging
        expr: max by (job, server) (consus_peer_lag_seconds and consus_peer_up == 1) > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.server }} is up, but lacks writes that are over a minute old."
          description: Look at its disk and its network.

      - alert: ConsusSnapshotsStale
        expr: consus_snapshot_staleness_seconds > 10
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Snapshots and watches at {{ $labels.instance }} are over ten seconds behind."
          description: Its data center is cut off or catching up, or a commit is stuck. Run consus status.

      - alert: ConsusSheddingLoad
        expr: rate(consus_overload_refusals_total[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps refusing calls as overloaded."
          description: Add servers, or send less.

      - alert: ConsusDiskStalled
        expr: consus_disk_stall_seconds > 5
        labels: {severity: critical}
        annotations:
          summary: "The disk of {{ $labels.instance }} does not answer."
          description: Mend the disk, or replace the server.

      - alert: ConsusDiskSlow
        expr: histogram_quantile(0.99, rate(consus_sync_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One sync in a hundred at {{ $labels.instance }} takes over 250 ms."
          description: Commits wait for syncs. Give the server a faster disk, or one of its own.

      - alert: ConsusDiskNearlyFull
        expr: consus_disk_available_bytes / consus_disk_capacity_bytes < 0.1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Less than a tenth of the disk of {{ $labels.instance }} is free."
          description: A server stops when its disk is full. Make room, add servers, or shorten keep_history.

      - alert: ConsusHistoryNotReclaimed
        expr: consus_history_age_seconds > 13 * consus_keep_history_seconds + 600
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps overwritten versions for longer than any scan can ask."
          description: A backup that goes on for long holds them back.

      - alert: ConsusTombstonesNotReclaimed
        expr: >-
          max by (job, server) (consus_peer_tombstones offset 2h) > 1e6
          and max by (job, server) (resets(consus_peer_tombstones[2h])) == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.server }} has over a million tombstones, and has dropped none for two hours."
          description: A server that is down, a backup, a migration or an unfinished upgrade holds them back.

      - alert: ConsusOldCopiesNotErased
        expr: max by (job, server) (consus_peer_partitions_to_erase and consus_peer_up == 1) > 0
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.server }} has had partitions to erase for six hours."
          description: Erasing gives way to commits, so see whether the server is overloaded.

      - alert: ConsusMigrationStuck
        expr: max by (job, datacenter, tenant) (changes(consus_partitions_to_move[1h]) and consus_partitions_to_move) == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "No partition has moved in {{ $labels.datacenter }} for an hour."
          description: Run consus status, and see that every server that is joining has been started.

      - alert: ConsusCertificateExpiresSoon
        expr: consus_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }} expires within two weeks."
          description: Run consus admin renew-cert, and replace the files. No restart is needed.
