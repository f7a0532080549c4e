# A cluster of workers. Jobs are submitted over the API, as the user `admin`. It needs settings.yaml.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: nebula-connect
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: nebula-connect, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: nebula-connect, app.kubernetes.io/component: worker }
    spec:
      # A Service named kafka would add KAFKA_PORT=tcp://… and others, which a job or `allow.env` could pick up.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: worker
          image: nebula-connect:0.1.0
          args: [worker]
          envFrom:
            - configMapRef: { name: nebula-connect }
          env:
            - { name: CONNECT_GROUP_ID, value: nebula-connect }
            - { name: CONNECT_ALLOW_ENV, value: 'NEBULA_PASSWORD,NEBULA_ADDRESS,HIVE_SERVER' }
            - name: CONNECT_API_PASSWORD
              valueFrom:
                secretKeyRef: { name: nebula-connect, key: api-password }
            - name: NEBULA_PASSWORD
              valueFrom:
                secretKeyRef: { name: nebula-connect, key: nebula-password }
          ports:
            - { name: api, containerPort: 8083 }
          # With CONNECT_API_TLS_CERT_FILE, add `scheme: HTTPS` to each probe.
          startupProbe:
            httpGet: { path: /health/live, port: api }
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /health/live, port: api }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /health/ready, port: api }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 1Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: spill, mountPath: /spill }
      volumes:
        # A mirror needs room for its snapshot.
        - name: spill
          emptyDir: { sizeLimit: 10Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: nebula-connect
spec:
  selector: { app.kubernetes.io/name: nebula-connect, app.kubernetes.io/component: worker }
  ports:
    - { name: api, port: 8083, targetPort: api }
