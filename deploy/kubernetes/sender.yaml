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
