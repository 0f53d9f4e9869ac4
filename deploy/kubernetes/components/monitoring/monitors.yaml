apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: smalti-coordinator
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: smalti
      app.kubernetes.io/component: coordinator
  podMetricsEndpoints:
    - {port: probes, path: /metrics}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: smalti-worker
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: smalti
      app.kubernetes.io/component: worker
  podMetricsEndpoints:
    - {port: http, path: /metrics}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: smalti-serve
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: smalti
      app.kubernetes.io/component: serve
  podMetricsEndpoints:
    - {port: http, path: /metrics}
