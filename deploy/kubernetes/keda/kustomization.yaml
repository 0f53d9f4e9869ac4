apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: smalti

resources:
  - ../base
  - scaled-object.yaml
