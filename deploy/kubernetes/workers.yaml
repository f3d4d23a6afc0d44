apiVersion: v1
kind: ConfigMap
metadata:
  name: sp-workers
data:
  pipeline.yaml: |
    version: "2.2"
    pipelines:
      - id: worker
        status: running
        # Hands a record that fails back to the sender, with its error.
        dead-letter-queue:
          plugin: standalone:sp
          settings: {protocol: nack}
          window-size: 0
        connectors:
          - id: in
            type: source
            plugin: standalone:sp
            settings:
              urls: tls+tcp://*:5555
              acks: required
              tls.caFile: /tls/ca.crt
              tls.certFile: /tls/tls.crt
              tls.keyFile: /tls/tls.key
              tls.allowedNames: sp-sender
              drainTimeout: 20s
              metrics.address: :9464
          # Put your own destination here.
          - id: out
            type: destination
            plugin: builtin:log
            settings:
              message: record done
---
# Headless, so that the name has the address of every ready worker.
apiVersion: v1
kind: Service
metadata:
  name: sp-workers
spec:
  clusterIP: None
  selector: {app: sp-workers}
  ports:
    - {name: sp, port: 5555}
---
# A StatefulSet, so that a worker keeps its name across restarts.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: sp-workers
spec:
  replicas: 3
  serviceName: sp-workers
  podManagementPolicy: Parallel
  # Longer than discovery.interval: the sender finds each new worker before the next one stops.
  minReadySeconds: 15
  selector:
    matchLabels: {app: sp-workers}
  template:
    metadata:
      labels: {app: sp-workers}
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
            - {name: sp, containerPort: 5555}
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
          configMap: {name: sp-workers}
        - name: tls
          secret: {secretName: sp-workers-tls, defaultMode: 0440}
        - name: tmp
          emptyDir: {}
        # Nothing here is needed after a restart: the sender keeps what is unconfirmed.
        - name: data
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: sp-workers
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: sp-workers}
