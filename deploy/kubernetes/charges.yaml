# Where export.yaml keeps every charge. Back it up apart from Redis.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: pacer-charges
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
