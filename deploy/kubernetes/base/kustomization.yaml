# The Secret `smalti` is yours to make: see docs/operations.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: smalti

resources:
  - namespace.yaml
  - coordinator.yaml
  - worker.yaml
  - network-policy.yaml

images:
  - name: smalti
    newName: registry.example.com/smalti
    newTag: 0.1.0

# Both roles get these variables. The map's name follows its content, so a change restarts the pods.
configMapGenerator:
  - name: smalti
    literals:
      - SMALTI_ALLOW=s3://sources,s3://mosaics
      - SMALTI_LOG_FORMAT=json
      # Prometheus scrapes the metrics. For traces, add OTEL_EXPORTER_OTLP_ENDPOINT.
      - OTEL_METRICS_EXPORTER=none
