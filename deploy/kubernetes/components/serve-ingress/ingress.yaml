apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: smalti-serve
spec:
  tls:
    - {hosts: [tiles.example.com], secretName: smalti-serve-ingress-tls}
  rules:
    - host: tiles.example.com
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: smalti-serve, port: {name: http}}
