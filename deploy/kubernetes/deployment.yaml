apiVersion: apps/v1
kind: Deployment
metadata:
  name: pacer
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: pacer, app.kubernetes.io/component: service}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: pacer, app.kubernetes.io/component: service}
    spec:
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
      terminationGracePeriodSeconds: 40 # the drain, then up to 25 s for requests under way
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: pacer, app.kubernetes.io/component: service}
      containers:
        - name: pacer
          image: pacer
          # It serves on while the pod is taken out of the Service.
          args: [serve, --no-nightly, --drain-seconds, "10"]
          env:
            # Named, so that a pod cannot start without it and keep budgets of its own.
            - name: PACER_REDIS_URL
              valueFrom:
                secretKeyRef: {name: pacer, key: PACER_REDIS_URL}
          envFrom:
            - secretRef: {name: pacer}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 30
          # Not /readyz: a restart does not mend Redis.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests: {cpu: "1", memory: 256Mi}
            # Above the request for planning: a second process reads an upload in what is left.
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
