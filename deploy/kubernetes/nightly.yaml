apiVersion: batch/v1
kind: CronJob
metadata:
  name: pacer-nightly
spec:
  # Each campaign is planned in the hour before its own midnight, whatever its time zone.
  schedule: "*/15 * * * *"
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 600
  jobTemplate:
    spec:
      backoffLimit: 0 # the next run is the retry
      activeDeadlineSeconds: 3000
      template:
        metadata:
          labels: {app.kubernetes.io/name: pacer, app.kubernetes.io/component: nightly}
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          # Service links would set PACER_PORT to a URL.
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          volumes:
            - {name: tmp, emptyDir: {}}
          containers:
            - name: nightly
              image: pacer
              args: [nightly, --due-only]
              env:
                - name: PACER_REDIS_URL
                  valueFrom:
                    secretKeyRef: {name: pacer, key: PACER_REDIS_URL}
              envFrom:
                - secretRef: {name: pacer}
              resources:
                requests: {cpu: 250m, memory: 256Mi}
                limits: {cpu: "2", memory: 2Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: tmp, mountPath: /tmp}
