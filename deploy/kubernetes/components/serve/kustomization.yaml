# A tile server for one mosaic.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
namespace: smalti

resources:
  - serve.yaml

configMapGenerator:
  - name: smalti-serve
    literals:
      - MOSAIC=s3://mosaics/map.mosaic.json
      - SMALTI_LOG_FORMAT=json
      - OTEL_METRICS_EXPORTER=none

# The base's image does not reach a component by itself.
replacements:
  - source: {kind: Deployment, name: smalti-worker, fieldPath: spec.template.spec.containers.0.image}
    targets:
      - select: {kind: Deployment, name: smalti-serve}
        fieldPaths: [spec.template.spec.containers.0.image]
