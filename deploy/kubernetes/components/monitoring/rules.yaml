# The spec is deploy/monitoring/alerts.yaml, indented. A test holds them equal.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: smalti
spec:
  groups:
    - name: smalti
      rules:
        - alert: SmaltiJobFailed
          expr: time() - max(smalti_job_last_failure_timestamp_seconds) < 3600
          labels: {severity: warning}
          annotations:
            summary: A job has failed in the last hour.

        # A long wait alone is only a large job. Tile servers read too, but have no count of reused bytes.
        # So do coordinators that look for a late source, and only they count workers.
        - alert: SmaltiQueueStalled
          expr: >-
            max(smalti_task_oldest_wait_seconds) > 600
            unless sum(rate(smalti_read_bytes_total[10m]) and rate(smalti_reused_bytes_total[10m]) unless smalti_workers) > 0
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: Tasks are waiting, and no worker is reading anything.

        - alert: SmaltiScheduleOverdue
          expr: max by (schedule) (smalti_schedule_overdue_seconds) > 900
          labels: {severity: warning}
          annotations:
            summary: The schedule {{ $labels.schedule }} is due, and has not started a job.

        - alert: SmaltiScheduleNotSucceeding
          expr: max by (schedule) (smalti_schedule_success_overdue_seconds) > 3600
          labels: {severity: critical}
          annotations:
            summary: The schedule {{ $labels.schedule }} has been due twice, and no run has succeeded.

        # Without the gauges, none of the above can fire.
        - alert: SmaltiUnobserved
          expr: absent(smalti_workers)
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: No coordinator is being scraped, or none can read the database.
