apiVersion: v1
kind: ConfigMap
metadata:
  name: sp-sender
data:
  pipeline.yaml: |
    version: "2.2"
    pipelines:
      - id: sender
        status: running
        connectors:
          # Put your own source here.
          - id: in
            type: source
            plugin: builtin:generator
            settings:
              rate: 10
              format.type: structured
              format.options.id: int
          - id: out
            type: destination
            plugin: standalone:sp
            settings:
              urls: dns+tls+tcp://sp-workers:5555
              acks: required
              tls.caFile: /tls/ca.crt
              tls.certFile: /tls/tls.crt
              tls.keyFile: /tls/tls.key
              journal.dir: /data/journal
              journal.maxSize: 1GiB
              drainTimeout: 20s
              metrics.address: :9464
              status.url: ipc:///tmp/status.sock
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sp-sender
spec:
  # A second sender would read the source a second time.
  replicas: 1
  serviceName: sp-sender
  # Lets a new version replace a sender that is not ready for want of workers.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: sp-sender}
  template:
    metadata:
      labels: {app: sp-sender}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      # drainTimeout, then Conduit finishes what it has read.
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: conduit
          image: conduit-sp
          ports:
            - {name: metrics, containerPort: 9464}
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
          # The plugin is gone while Conduit waits to restart a failed pipeline, for up to 30 s.
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 18
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: pipeline, mountPath: /app/pipelines}
            - {name: tls, mountPath: /tls}
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: pipeline
          configMap: {name: sp-sender}
        - name: tls
          secret: {secretName: sp-sender-tls, defaultMode: 0440}
        - name: tmp
          emptyDir: {}
  # Conduit's positions, and the journal.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 4Gi}
