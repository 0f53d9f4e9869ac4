# promtool test rules alerts.test.yaml
rule_files: [alerts.yaml]

tests:
  - name: a failure alerts once for all coordinators, and for an hour
    interval: 1m
    input_series:
      - {series: 'smalti_job_last_failure_timestamp_seconds{instance="a"}', values: 0x119 7200x80}
      - {series: 'smalti_job_last_failure_timestamp_seconds{instance="b"}', values: 0x119 7200x80}
    alert_rule_test:
      - {alertname: SmaltiJobFailed, eval_time: 119m}
      - alertname: SmaltiJobFailed
        eval_time: 121m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: A job has failed in the last hour.}
      - {alertname: SmaltiJobFailed, eval_time: 181m}

  - name: a queue without workers is stalled
    interval: 1m
    input_series:
      - {series: smalti_task_oldest_wait_seconds, values: 0+60x30}
    alert_rule_test:
      - {alertname: SmaltiQueueStalled, eval_time: 14m}
      - alertname: SmaltiQueueStalled
        eval_time: 17m
        exp_alerts: &stalled
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Tasks are waiting, and no worker is reading anything."}

  - name: a long queue is stalled only once its workers stop reading
    interval: 1m
    input_series:
      - {series: smalti_task_oldest_wait_seconds, values: 0+60x60}
      - {series: smalti_read_bytes_total, values: 0+1000x30 30000x30}
      - {series: smalti_reused_bytes_total, values: 0x60}
    alert_rule_test:
      - {alertname: SmaltiQueueStalled, eval_time: 30m}
      - {alertname: SmaltiQueueStalled, eval_time: 50m, exp_alerts: *stalled}

  - name: a busy tile server does not hide a stall
    interval: 1m
    input_series:
      - {series: smalti_task_oldest_wait_seconds, values: 0+60x30}
      - {series: 'smalti_read_bytes_total{instance="worker"}', values: 0x30}
      - {series: 'smalti_reused_bytes_total{instance="worker"}', values: 0x30}
      - {series: 'smalti_read_bytes_total{instance="serve"}', values: 0+1000x30}
    alert_rule_test:
      - {alertname: SmaltiQueueStalled, eval_time: 17m, exp_alerts: *stalled}

  - name: a coordinator that looks for a late source does not hide a stall
    interval: 1m
    input_series:
      - {series: smalti_task_oldest_wait_seconds, values: 0+60x30}
      - {series: 'smalti_workers{instance="coordinator"}', values: 0x30}
      - {series: 'smalti_read_bytes_total{instance="coordinator"}', values: 0+1000x30}
      - {series: 'smalti_reused_bytes_total{instance="coordinator"}', values: 0x30}
    alert_rule_test:
      - {alertname: SmaltiQueueStalled, eval_time: 17m, exp_alerts: *stalled}

  - name: only the schedule that is held up is overdue
    interval: 1m
    input_series:
      - {series: 'smalti_schedule_overdue_seconds{schedule="nightly",instance="a"}', values: 0+60x20}
      - {series: 'smalti_schedule_overdue_seconds{schedule="nightly",instance="b"}', values: 0+60x20}
      - {series: 'smalti_schedule_overdue_seconds{schedule="weekly",instance="a"}', values: 0x20}
    alert_rule_test:
      - {alertname: SmaltiScheduleOverdue, eval_time: 14m}
      - alertname: SmaltiScheduleOverdue
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, schedule: nightly}
            exp_annotations: {summary: "The schedule nightly is due, and has not started a job."}

  - name: a schedule that has stopped succeeding alerts until a run does
    interval: 1m
    input_series:
      - {series: 'smalti_schedule_success_overdue_seconds{schedule="nightly",instance="a"}', values: 0+60x70 0x10}
      - {series: 'smalti_schedule_success_overdue_seconds{schedule="nightly",instance="b"}', values: 0+60x70 0x10}
      - {series: 'smalti_schedule_success_overdue_seconds{schedule="weekly",instance="a"}', values: 0x80}
    alert_rule_test:
      - {alertname: SmaltiScheduleNotSucceeding, eval_time: 59m}
      - alertname: SmaltiScheduleNotSucceeding
        eval_time: 62m
        exp_alerts:
          - exp_labels: {severity: critical, schedule: nightly}
            exp_annotations: {summary: "The schedule nightly has been due twice, and no run has succeeded."}
      - {alertname: SmaltiScheduleNotSucceeding, eval_time: 73m}

  - name: missing gauges alert, though no workers do not
    interval: 1m
    input_series:
      - {series: smalti_workers, values: 0x10 stale}
    alert_rule_test:
      - {alertname: SmaltiUnobserved, eval_time: 10m}
      - alertname: SmaltiUnobserved
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No coordinator is being scraped, or none can read the database."}
