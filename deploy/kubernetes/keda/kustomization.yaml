apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: smalti

# Debian's kubectl takes no folder under `resources`. Later ones take this too, with a warning.
bases:
  - ../base

resources:
  - scaled-object.yaml
