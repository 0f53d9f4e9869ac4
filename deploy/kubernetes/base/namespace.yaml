apiVersion: v1
kind: Namespace
metadata:
  name: smalti
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# Workload identity binds to this. Both roles need the buckets.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: smalti
automountServiceAccountToken: false
