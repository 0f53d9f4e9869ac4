# It faces the public and only reads, so it does not share the workers' account or credentials.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: smalti-serve
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: smalti-serve
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      app.kubernetes.io/name: smalti
      app.kubernetes.io/component: serve
  template:
    metadata:
      labels:
        app.kubernetes.io/name: smalti
        app.kubernetes.io/component: serve
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8080"
        prometheus.io/path: /metrics
    spec:
      serviceAccountName: smalti-serve
      # A Service's variables would start with SMALTI_, as our settings do.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: serve
          image: smalti
          args: [serve, $(MOSAIC), --listen, "0.0.0.0:8080", --cache, 256M]
          envFrom:
            - configMapRef: {name: smalti-serve}
            - secretRef: {name: smalti-serve-storage, optional: true}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 512Mi}
          ports:
            - {name: http, containerPort: 8080}
          # It answers once it has read the manifest.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata:
  name: smalti-serve
spec:
  selector:
    app.kubernetes.io/name: smalti
    app.kubernetes.io/component: serve
  ports:
    - {name: http, port: 8080, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: smalti-serve
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: smalti
      app.kubernetes.io/component: serve
