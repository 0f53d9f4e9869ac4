# The tiles of the component `serve`, for anyone.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
namespace: smalti

resources:
  - ingress.yaml

configMapGenerator:
  - name: smalti-serve
    namespace: smalti
    behavior: merge
    literals:
      - SMALTI_PUBLIC_URL=https://tiles.example.com
