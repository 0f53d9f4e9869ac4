apiVersion: apps/v1
kind: Deployment
metadata:
  name: smalti-worker
spec:
  template:
    spec:
      containers:
        - name: worker
          env:
            - {name: SMALTI_COORDINATOR, value: "https://smalti-coordinator:7070"}
            - {name: SMALTI_TLS_CA, value: "/tls/ca.crt"}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret:
            secretName: smalti-tls
            items: [{key: ca.crt, path: ca.crt}]
