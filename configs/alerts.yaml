# Prometheus alert rules for pgseal. Add this file to rule_files, and scrape
# telemetry.listen under the job name "pgseal". docs/telemetry.md explains each metric.
groups:
  - name: pgseal
    rules:
      - alert: PgsealOpenFailure
        # The second line catches a failure before a new proxy's first scrape.
        expr: |
          increase(pgseal_open_failures_total[10m]) > 0
          or (pgseal_open_failures_total > 0 and time() - process_start_time_seconds < 600)
        labels: {severity: critical}
        annotations:
          summary: A stored value failed to open. Run pgseal verify to find it.

      - alert: PgsealDenialBurst
        expr: sum by (job) (increase(pgseal_statements_total{outcome="denied"}[5m])) > 20
        labels: {severity: warning}
        annotations:
          summary: More than 20 statements were denied in 5 minutes. Run pgseal audit list --denied --since 10m.

      - alert: PgsealKeyServiceFailing
        # increase() extrapolates, so three failures can read as a little more than 3.
        expr: sum by (job) (increase(pgseal_key_service_errors_total[5m])) > 3.9
        labels: {severity: critical}
        annotations:
          summary: More than 3 calls to the key service failed in 5 minutes.

      - alert: PgsealKeyOverdue
        expr: max by (job, column, purpose) (pgseal_keys_overdue) == 1
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.purpose }} key of {{ $labels.column }} is due for rotation.

      - alert: PgsealKeyDestruction
        # Fires when a key is disabled, while it can still be saved, and again when it is erased.
        expr: |
          max by (job, column, purpose, state) (pgseal_keys_versions{state=~"disabled|destroyed"})
          > min by (job, column, purpose, state) (min_over_time(pgseal_keys_versions[30m]))
        labels: {severity: critical}
        annotations:
          summary: A version of the {{ $labels.purpose }} key of {{ $labels.column }} was {{ $labels.state }}.

      - alert: PgsealRevealOutsideHours
        # Edit this one: list your services' roles in place of "app", and give your hours in UTC.
        # The day ends at 18.1, so that a reveal at 17:59 has left the window by then.
        expr: |
          sum by (job, role) (increase(pgseal_values_revealed_total{role!~"app"}[5m])) > 0
          unless on () (
            hour() + minute() / 60 >= 8 < 18.1
            and day_of_week() >= 1 <= 5
          )
        labels: {severity: warning}
        annotations:
          summary: Values were revealed to {{ $labels.role }} outside working hours.

      - alert: PgsealDrift
        expr: max by (job) (pgseal_drift_relations) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The database contradicts the column map, and statements are being refused. Run pgseal plan.

      - alert: PgsealAuditLag
        expr: pgseal_audit_lag_seconds{stage="disk"} > 1 or pgseal_audit_lag_seconds{stage="database"} > 60
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Audit records are late in reaching the {{ $labels.stage }}.

      - alert: PgsealAuditUnwritable
        expr: pgseal_audit_writable == 0
        labels: {severity: critical}
        annotations:
          summary: The audit log cannot be written, so reveals are refused.

      - alert: PgsealDown
        expr: up{job="pgseal"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A proxy does not answer, so none of its other alerts can fire.
