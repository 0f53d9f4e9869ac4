apiVersion: apps/v1
kind: Deployment
metadata:
  name: smalti-worker
spec:
  # No `replicas`, so that applying this again does not undo `kubectl scale` or an autoscaler.
  selector:
    matchLabels:
      app.kubernetes.io/name: smalti
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: smalti
        app.kubernetes.io/component: worker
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
      # --drain, and time to hand tasks back and to flush telemetry.
      terminationGracePeriodSeconds: 90
      containers:
        - name: worker
          image: smalti
          args:
            - worker
            - --listen=0.0.0.0:7071
            - --concurrency=4
            - --memory=512M
            - --drain=60s
            - --scratch=/scratch
          envFrom:
            - configMapRef: {name: smalti}
            - secretRef: {name: smalti-storage, optional: true}
          env:
            - name: SMALTI_COORDINATOR
              value: http://smalti-coordinator:7070
            - name: SMALTI_WORKER_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: SMALTI_WORKER_TOKEN
              valueFrom:
                secretKeyRef: {name: smalti, key: worker-token}
          # --memory, and 400 MiB for directories and ingest.
          resources:
            requests: {cpu: "1", memory: 1Gi, ephemeral-storage: 10Gi}
            limits: {memory: 1Gi}
          volumeMounts:
            - {name: scratch, mountPath: /scratch}
          ports:
            - {name: http, containerPort: 7071}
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
      volumes:
        - name: scratch
          emptyDir: {sizeLimit: 10Gi}
