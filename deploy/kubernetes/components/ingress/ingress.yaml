# Only what needs a client's token is let in, so not the metrics and not the workers' service.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: smalti
spec:
  tls:
    - {hosts: [smalti.example.com], secretName: smalti-ingress-tls}
  rules:
    - host: smalti.example.com
      http:
        paths:
          - path: /
            pathType: Exact
            backend:
              service: {name: smalti-coordinator, port: {name: api}}
          - path: /jobs
            pathType: Prefix
            backend:
              service: {name: smalti-coordinator, port: {name: api}}
          - path: /v1
            pathType: Prefix
            backend:
              service: {name: smalti-coordinator, port: {name: api}}
---
# `smalti job` and `smalti schedule` speak gRPC. Each controller has its own way to be told so.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: smalti-grpc
  annotations:
    nginx.ingress.kubernetes.io/backend-protocol: GRPC
spec:
  tls:
    - {hosts: [smalti.example.com], secretName: smalti-ingress-tls}
  rules:
    - host: smalti.example.com
      http:
        paths:
          - path: /smalti.v1.JobService/
            pathType: ImplementationSpecific
            backend:
              service: {name: smalti-coordinator, port: {name: api}}
          - path: /smalti.v1.ScheduleService/
            pathType: ImplementationSpecific
            backend:
              service: {name: smalti-coordinator, port: {name: api}}
