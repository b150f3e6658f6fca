apiVersion: v1
kind: Service
metadata:
  name: pacer
spec:
  selector: {app.kubernetes.io/name: pacer, app.kubernetes.io/component: service}
  ports:
    - {name: http, port: 8000, targetPort: http}
