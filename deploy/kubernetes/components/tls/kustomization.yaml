# TLS between coordinators and their callers. It needs the Secret `smalti-tls`, as cert-manager makes it:
# `tls.crt` for the name smalti-coordinator, `tls.key` and `ca.crt`.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
namespace: smalti

patches:
  - path: coordinator.yaml
  - path: worker.yaml
