# Loads one round of a job, and ends. A pod that is replaced resumes the round. It needs settings.yaml, and no worker.
apiVersion: v1
kind: ConfigMap
metadata:
  name: nebula-connect-backfill
data:
  backfill.conf: |
    name: mooc
    nebula { user: loader, pswd: ${NEBULA_PASSWORD}, space: mooc }

    tags: [
      { name: user, type.source: hive, table: mooc.users, vertex: userid }
    ]
---
apiVersion: batch/v1
kind: Job
metadata:
  name: nebula-connect-backfill
spec:
  backoffLimit: 6
  podFailurePolicy:
    rules:
      # 2: the job is wrong, and another try would not help.
      # 3: the round is done, with rejected rows (see `dlq list`). Another try would load everything again.
      - action: FailJob
        onExitCodes: { containerName: backfill, operator: In, values: [2, 3] }
      # An eviction does not count as a try.
      - action: Ignore
        onPodConditions:
          - { type: DisruptionTarget, status: 'True' }
  template:
    metadata:
      labels: { app.kubernetes.io/name: nebula-connect, app.kubernetes.io/component: backfill }
    spec:
      restartPolicy: Never
      # A Service named kafka would add KAFKA_PORT=tcp://… and others, which a job could pick up.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: backfill
          image: nebula-connect:0.1.0
          args: [run, /jobs/backfill.conf]
          envFrom:
            - configMapRef: { name: nebula-connect }
          env:
            - name: NEBULA_PASSWORD
              valueFrom:
                secretKeyRef: { name: nebula-connect, key: nebula-password }
          resources:
            requests: { cpu: '1', memory: 512Mi }
            limits: { memory: 2Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: jobs, mountPath: /jobs, readOnly: true }
            - { name: spill, mountPath: /spill }
      volumes:
        - name: jobs
          configMap: { name: nebula-connect-backfill }
        - name: spill
          emptyDir: { sizeLimit: 10Gi }
