# The job API and the jobs page, for clients outside the cluster.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
namespace: smalti

resources:
  - ingress.yaml
