# Prometheus rules for the metrics that sockctl exports. docs/reference/health.md says what each kind of problem means.
groups:
  - name: sockctl
    rules:
      - alert: SockctlNotResponding
        expr: sockctl_problems{kind="not_responding"} > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A main thread of {{ $labels.instance }} is stuck. Run "sockctl server backtrace".

      - alert: SockctlNotRunningAsConfigured
        expr: sockctl_problems{kind=~"not_configured|apply_failed|source_refused|invalid_value|storage"} > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} has a problem of the kind {{ $labels.kind }}. Run "sockctl server status".'

      - alert: SockctlNeedsAttention
        expr: sockctl_problems{kind=~"drift|rule_broken|fleet_unreachable|process_behind|slow_call"} > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has a problem of the kind {{ $labels.kind }}. Run "sockctl server status".'

      # These are usual for a while, during a deploy or an incident.
      - alert: SockctlLeftUnfinished
        expr: sockctl_problems{kind=~"restart_required|on_trial|held|unknown_record"} > 0
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has a problem of the kind {{ $labels.kind }}. Run "sockctl server status".'

      - alert: SockctlHealthCheckFailing
        expr: sockctl_health_check == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The check {{ $labels.check }} of {{ $labels.instance }} fails. Run "sockctl server health".

      - alert: SockctlChangeUndone
        expr: increase(sockctl_commits_total{outcome="undone"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A change on trial was undone on {{ $labels.instance }}. Run "sockctl config history".
