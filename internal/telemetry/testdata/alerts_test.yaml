# Unit tests for promtool. Time starts on a Thursday at 00:00 UTC.
rule_files: [../../../configs/alerts.yaml]
evaluation_interval: 1m
tests:
  - name: one failure to open
    interval: 1m
    input_series:
      - {series: 'pgseal_open_failures_total', values: '0x20 1x30'}
    alert_rule_test:
      - {eval_time: 20m, alertname: PgsealOpenFailure}
      - eval_time: 21m
        alertname: PgsealOpenFailure
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A stored value failed to open. Run pgseal verify to find it.
      - {eval_time: 40m, alertname: PgsealOpenFailure}

  - name: a failure before the first scrape
    interval: 1m
    input_series:
      - {series: 'pgseal_open_failures_total', values: '1x20'}
      - {series: 'process_start_time_seconds', values: '0x20'}
    alert_rule_test:
      - eval_time: 1m
        alertname: PgsealOpenFailure
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A stored value failed to open. Run pgseal verify to find it.
      - {eval_time: 15m, alertname: PgsealOpenFailure}

  - name: a trickle of denials, then a burst
    interval: 1m
    input_series:
      - {series: 'pgseal_statements_total{outcome="denied"}', values: '0+2x10 60'}
      - {series: 'pgseal_statements_total{outcome="rewritten"}', values: '0+1000x11'}
    alert_rule_test:
      - {eval_time: 10m, alertname: PgsealDenialBurst}
      - eval_time: 11m
        alertname: PgsealDenialBurst
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: More than 20 statements were denied in 5 minutes. Run pgseal audit list --denied --since 10m.

  - name: three key service failures, then a fourth on another proxy
    interval: 1m
    input_series:
      - {series: 'pgseal_key_service_errors_total{instance="a"}', values: '0x9 3 3'}
      - {series: 'pgseal_key_service_errors_total{instance="b"}', values: '0x10 1'}
    alert_rule_test:
      - {eval_time: 10m, alertname: PgsealKeyServiceFailing}
      - eval_time: 11m
        alertname: PgsealKeyServiceFailing
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: More than 3 calls to the key service failed in 5 minutes.

  - name: an overdue key
    interval: 1m
    input_series:
      - {series: 'pgseal_keys_overdue{column="c.ssn",purpose="data"}', values: '0 1'}
    alert_rule_test:
      - {eval_time: 0m, alertname: PgsealKeyOverdue}
      - eval_time: 1m
        alertname: PgsealKeyOverdue
        exp_alerts:
          - exp_labels: {severity: warning, column: c.ssn, purpose: data}
            exp_annotations:
              summary: The data key of c.ssn is due for rotation.

  - name: a key is retired, disabled and destroyed, beside one destroyed long ago
    interval: 1m
    input_series:
      - {series: 'pgseal_keys_versions{column="c.ssn",purpose="data",state="retired"}', values: '0 1x8 0x100'}
      - {series: 'pgseal_keys_versions{column="c.ssn",purpose="data",state="disabled"}', values: '0x9 1x49 0x50'}
      - {series: 'pgseal_keys_versions{column="c.ssn",purpose="data",state="destroyed"}', values: '1x59 2x50'}
    alert_rule_test:
      - {eval_time: 5m, alertname: PgsealKeyDestruction}
      - eval_time: 10m
        alertname: PgsealKeyDestruction
        exp_alerts:
          - exp_labels: {severity: critical, column: c.ssn, purpose: data, state: disabled}
            exp_annotations:
              summary: A version of the data key of c.ssn was disabled.
      - {eval_time: 50m, alertname: PgsealKeyDestruction}
      - eval_time: 60m
        alertname: PgsealKeyDestruction
        exp_alerts:
          - exp_labels: {severity: critical, column: c.ssn, purpose: data, state: destroyed}
            exp_annotations:
              summary: A version of the data key of c.ssn was destroyed.
      - {eval_time: 100m, alertname: PgsealKeyDestruction}

  - name: reveals round the clock
    interval: 1m
    input_series:
      - {series: 'pgseal_values_revealed_total{role="compliance"}', values: '0+1x3600'}
      - {series: 'pgseal_values_revealed_total{role="app"}', values: '0+1x3600'}
      - {series: 'pgseal_values_revealed_total{role="support"}', values: '0x3600'}
    alert_rule_test:
      - eval_time: 7h59m
        alertname: PgsealRevealOutsideHours
        exp_alerts:
          - exp_labels: {severity: warning, role: compliance}
            exp_annotations:
              summary: Values were revealed to compliance outside working hours.
      - {eval_time: 8h, alertname: PgsealRevealOutsideHours}
      - {eval_time: 18h4m, alertname: PgsealRevealOutsideHours}
      - eval_time: 18h10m
        alertname: PgsealRevealOutsideHours
        exp_alerts:
          - exp_labels: {severity: warning, role: compliance}
            exp_annotations:
              summary: Values were revealed to compliance outside working hours.
      - {eval_time: 36h, alertname: PgsealRevealOutsideHours}
      - eval_time: 60h
        alertname: PgsealRevealOutsideHours
        exp_alerts:
          - exp_labels: {severity: warning, role: compliance}
            exp_annotations:
              summary: Values were revealed to compliance outside working hours.

  - name: drift that lasts
    interval: 1m
    input_series:
      - {series: 'pgseal_drift_relations', values: '0 1 0 1 1'}
    alert_rule_test:
      - {eval_time: 1m, alertname: PgsealDrift}
      - eval_time: 4m
        alertname: PgsealDrift
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The database contradicts the column map, and statements are being refused. Run pgseal plan.

  - name: audit lag
    interval: 1m
    input_series:
      - {series: 'pgseal_audit_lag_seconds{stage="disk"}', values: '0.04 0.04 5 65 0 0 0'}
      - {series: 'pgseal_audit_lag_seconds{stage="database"}', values: '2 2 2 2 30 90 150'}
      - {series: 'pgseal_audit_writable', values: '1 1 0'}
    alert_rule_test:
      - {eval_time: 1m, alertname: PgsealAuditLag}
      - eval_time: 3m
        alertname: PgsealAuditLag
        exp_alerts:
          - exp_labels: {severity: warning, stage: disk}
            exp_annotations:
              summary: Audit records are late in reaching the disk.
      - eval_time: 6m
        alertname: PgsealAuditLag
        exp_alerts:
          - exp_labels: {severity: warning, stage: database}
            exp_annotations:
              summary: Audit records are late in reaching the database.
      - {eval_time: 1m, alertname: PgsealAuditUnwritable}
      - eval_time: 2m
        alertname: PgsealAuditUnwritable
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The audit log cannot be written, so reveals are refused.

  - name: a proxy goes away
    interval: 1m
    input_series:
      - {series: 'up{job="pgseal"}', values: '1 0 0 0'}
    alert_rule_test:
      - {eval_time: 2m, alertname: PgsealDown}
      - eval_time: 3m
        alertname: PgsealDown
        exp_alerts:
          - exp_labels: {severity: critical, job: pgseal}
            exp_annotations:
              summary: A proxy does not answer, so none of its other alerts can fire.
