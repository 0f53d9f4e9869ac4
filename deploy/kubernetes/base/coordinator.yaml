apiVersion: apps/v1
kind: Deployment
metadata:
  name: smalti-coordinator
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      app.kubernetes.io/name: smalti
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: smalti
        app.kubernetes.io/component: coordinator
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "7071"
        prometheus.io/path: /metrics
    spec:
      serviceAccountName: smalti
      # A Service's variables would start with SMALTI_, as our settings do.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: smalti
              app.kubernetes.io/component: coordinator
      containers:
        - name: coordinator
          image: smalti
          # Probes and scrapes have a port of their own, so that TLS changes nothing for them.
          args: [coordinator, --listen, "0.0.0.0:7070", --listen-probes, "0.0.0.0:7071"]
          envFrom:
            - configMapRef: {name: smalti}
            - secretRef: {name: smalti-storage, optional: true}
          env:
            - name: SMALTI_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: smalti, key: database-url}
            - name: SMALTI_TOKEN
              valueFrom:
                secretKeyRef: {name: smalti, key: token}
            - name: SMALTI_WORKER_TOKEN
              valueFrom:
                secretKeyRef: {name: smalti, key: worker-token}
            - name: SMALTI_READ_TOKEN
              valueFrom:
                secretKeyRef: {name: smalti, key: read-token, optional: true}
            # These three are only there during a rotation.
            - name: SMALTI_TOKEN_SECONDARY
              valueFrom:
                secretKeyRef: {name: smalti, key: token-secondary, optional: true}
            - name: SMALTI_WORKER_TOKEN_SECONDARY
              valueFrom:
                secretKeyRef: {name: smalti, key: worker-token-secondary, optional: true}
            - name: SMALTI_READ_TOKEN_SECONDARY
              valueFrom:
                secretKeyRef: {name: smalti, key: read-token-secondary, optional: true}
            - name: SMALTI_WEBHOOK_SECRET
              valueFrom:
                secretKeyRef: {name: smalti, key: webhook-secret, optional: true}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 1Gi}
          # It answers once the database is migrated.
          startupProbe:
            httpGet: {path: /healthz, port: probes}
            periodSeconds: 2
            failureThreshold: 150
          ports:
            - {name: http, containerPort: 7070}
            - {name: probes, containerPort: 7071}
          livenessProbe:
            httpGet: {path: /healthz, port: probes}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: probes}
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
  name: smalti-coordinator
spec:
  selector:
    app.kubernetes.io/name: smalti
    app.kubernetes.io/component: coordinator
  ports:
    - {name: api, port: 7070, targetPort: http}
---
# Workers need no budget: an evicted one hands its tasks back.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: smalti-coordinator
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: smalti
      app.kubernetes.io/component: coordinator
