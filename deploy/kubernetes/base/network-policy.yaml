# Only what comes in is limited: where the database and the buckets are differs from site to site.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: smalti-coordinator
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: smalti
      app.kubernetes.io/component: coordinator
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: http}]
      from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: smalti}
        - namespaceSelector:
            matchLabels: {smalti-client: "true"}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
    - ports: [{port: probes}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: smalti-worker
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: smalti
      app.kubernetes.io/component: worker
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: http}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
