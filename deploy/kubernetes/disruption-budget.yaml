apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: pacer
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: pacer, app.kubernetes.io/component: service}
