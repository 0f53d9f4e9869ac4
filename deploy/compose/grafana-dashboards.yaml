apiVersion: 1
providers:
  - name: smalti
    type: file
    options: {path: /etc/dashboards}
