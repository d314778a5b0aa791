# Alerting rules for Prometheus, which must scrape /metrics on each member's http-port.
# docs/operations.md explains them.
groups:
  - name: causeway
    rules:
      - alert: CausewayDataDiffers
        expr: causeway_mesh_differing_keys > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} knows of keys on which members differ. See MESH STATUS."
      - alert: CausewayMemberOdd
        expr: causeway_member_odd == 1
        labels: { severity: critical }
        annotations:
          summary: "The majority outvotes the data of {{ $labels.member }}. Run MESH RESYNC there."
      - alert: CausewayNotVerified
        # Raise the limit if a check of your data takes longer.
        expr: causeway_mesh_check_age_seconds > 6 * 3600 and causeway_mesh_members > 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has seen no background check end for six hours."
      - alert: CausewayPeerUnreachable
        expr: causeway_peer_reachable == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Writes of {{ $labels.instance }} are not reaching {{ $labels.peer }}."
      - alert: CausewayMeshMemoryHigh
        expr: causeway_mesh_memory_bytes > 0.8 * (causeway_mesh_memory_limit_bytes > 0)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is near mesh-memory-limit."
      - alert: CausewayWritesRefused
        expr: causeway_writes_refused == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} refuses writes. Its log says why."
      - alert: CausewayNotCaughtUp
        expr: causeway_caught_up == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is loading, or serves old data."
      - alert: CausewaySettingsDiffer
        expr: causeway_settings_differing > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} sees settings that should agree and do not."
      - alert: CausewayClockOffset
        expr: abs(causeway_peer_clock_offset_seconds) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The clocks of {{ $labels.instance }} and {{ $labels.peer }} are apart."
