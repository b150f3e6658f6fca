# Fill in a copy outside version control. It is not in kustomization.yaml, so that applying the
# rest never overwrites your keys. While all are empty the service refuses to start.
# Every pod gets all of it, so any other PACER_* setting belongs here too.
apiVersion: v1
kind: Secret
metadata:
  name: pacer
stringData:
  PACER_API_KEY: "" # for those who edit campaigns
  PACER_BID_KEY: "" # for ad servers
  PACER_READ_KEY: "" # for Prometheus and dashboards
  PACER_REDIS_URL: redis://redis.example.com:6379
