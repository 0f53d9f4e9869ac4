apiVersion: apps/v1
kind: Deployment
metadata:
  name: smalti-coordinator
spec:
  template:
    spec:
      containers:
        - name: coordinator
          env:
            - {name: SMALTI_TLS_CERT, value: "/tls/tls.crt"}
            - {name: SMALTI_TLS_KEY, value: "/tls/tls.key"}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret:
            secretName: smalti-tls
