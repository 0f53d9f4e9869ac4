# An installation with the components. Copy it, and leave out what you do not need.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: smalti

resources:
  - ../keda

components:
  - ../components/serve
  - ../components/serve-ingress
  - ../components/ingress
  - ../components/monitoring
  # With this one, the ingress controller must be told to speak TLS to the coordinators.
  # - ../components/tls

patches:
  - target: {kind: ConfigMap, name: smalti-serve}
    patch: |
      - {op: replace, path: /data/MOSAIC, value: "s3://mosaics/map.mosaic.json"}
