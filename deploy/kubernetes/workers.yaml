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
  # The sender must find each new worker before the next one stops. That takes the 30 s for which
  # cluster DNS is cached, and then discovery.interval.
  minReadySeconds: 45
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
          # There is no liveness probe. The plugin is gone for as long as its pipeline cannot open, as in an outage
          # of the target, and Conduit keeps trying. If it gives up it exits, and the pod restarts.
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
