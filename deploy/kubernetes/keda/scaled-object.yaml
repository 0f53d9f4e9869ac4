apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: smalti-worker
spec:
  scaleTargetRef: {name: smalti-worker}
  minReplicaCount: 0
  maxReplicaCount: 20
  pollingInterval: 10
  # Workers have no tasks while a coordinator plans, and are needed again just after.
  cooldownPeriod: 300
  # Jobs still run while Prometheus is away.
  fallback: {failureThreshold: 3, replicas: 2}
  triggers:
    - type: prometheus
      # It is the default, but KEDA 2.17 accepts a fallback only if this is spelled out.
      metricType: AverageValue
      metadata:
        serverAddress: http://prometheus.monitoring.svc:9090
        # Waiting plus running tasks. Every coordinator reports the same counts, hence `max`.
        query: sum(max by (state) (smalti_tasks{namespace="smalti"}))
        # The workers' --concurrency.
        threshold: "4"
        # No data is a fault, and not an empty queue.
        ignoreNullValues: "false"
