# Alerting rules for Prometheus. They expect the nodes in a scrape job named "tooldb".
groups:
  - name: tooldb
    rules:
      - alert: TooldbDown
        expr: up{job="tooldb"} == 0
        for: 2m
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: TooldbCannotWrite
        expr: increase(tooldb_puts_total{result=~"StorageFailed|StoreFull"}[5m]) > 0 or tooldb_store_writable == 0
        annotations:
          summary: "{{ $labels.instance }} cannot store puts. Check its disk and limits.storeBytes."
      - alert: TooldbDiskLow
        expr: tooldb_disk_free_bytes < 1e9 or tooldb_disk_free_bytes < tooldb_store_file_bytes
        for: 15m
        annotations:
          summary: "{{ $labels.instance }} has under 1 GB free, or no room for a backup."
      - alert: TooldbSlowCommits
        expr: histogram_quantile(0.99, rate(tooldb_commit_duration_seconds_bucket[5m])) > 0.5
        for: 15m
        annotations:
          summary: "{{ $labels.instance }} takes over half a second to flush."
      - alert: TooldbReloadFailed
        expr: tooldb_last_reload_successful == 0
        for: 10m
        annotations:
          summary: "{{ $labels.instance }} turned its new settings down, and may not start with them."
      - alert: TooldbTrouble
        expr: tooldb_troubles > 0
        for: 10m
        annotations:
          summary: "{{ $labels.instance }} has {{ $labels.kind }} trouble. Run tooldb-node status."
      - alert: TooldbCertificateExpires
        expr: tooldb_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        annotations:
          summary: "The certificate of {{ $labels.instance }} has less than a week left."
      # A node that has never reconciled is taken to be alone on purpose.
      - alert: TooldbCutOff
        expr: tooldb_sync_rounds_total > 0 and increase(tooldb_sync_rounds_total[10m]) == 0
        for: 5m
        annotations:
          summary: "{{ $labels.instance }} has stopped reconciling with other nodes."
