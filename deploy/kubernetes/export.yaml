apiVersion: apps/v1
kind: Deployment
metadata:
  name: pacer-export
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: pacer, app.kubernetes.io/component: export}
  strategy: {type: Recreate} # one node at a time may mount the volume
  template:
    metadata:
      labels: {app.kubernetes.io/name: pacer, app.kubernetes.io/component: export}
    spec:
      automountServiceAccountToken: false
      # Service links would set PACER_PORT to a URL.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: tmp, emptyDir: {}}
        - name: charges
          persistentVolumeClaim: {claimName: pacer-charges}
      containers:
        - name: export
          image: pacer
          args: [export, /charges, --every, "10", --url, "http://pacer:8000"]
          envFrom:
            - secretRef: {name: pacer}
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: charges, mountPath: /charges}
