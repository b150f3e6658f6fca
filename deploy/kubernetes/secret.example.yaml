# Fill in a copy outside version control. It is not in kustomization.yaml, so that applying the
# rest never overwrites your key. While the key is empty the service refuses to start.
apiVersion: v1
kind: Secret
metadata:
  name: pacer
stringData:
  PACER_API_KEY: ""
  PACER_REDIS_URL: redis://redis.example.com:6379
