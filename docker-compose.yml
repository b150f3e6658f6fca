# The whole demo, on loopback only. See docs/production.md.
#   status page  http://127.0.0.1:8000  (key: demo-only-key, unless .env sets PACER_API_KEY)
#   Grafana      http://127.0.0.1:3000
#   Prometheus   http://127.0.0.1:9090
name: pacer

x-pacer: &pacer
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  # Every process gets the same settings, from .env or the shell. An empty one is not set.
  environment:
    PACER_REDIS_URL: redis://redis:6379
    PACER_URL: http://pacer:8000
    # Once the budgets have had a key of your own, the service refuses to start with this default.
    PACER_API_KEY: ${PACER_API_KEY:-demo-only-key}
    # With only an API key of your own, Prometheus has to use that.
    PACER_READ_KEY: &read-key ${PACER_READ_KEY:-${PACER_API_KEY:-demo-only-read-key}}
    PACER_WORKERS: ${PACER_WORKERS:-2}
    PACER_BID_KEY: ${PACER_BID_KEY:-}
    PACER_API_KEY_OLD: ${PACER_API_KEY_OLD:-}
    PACER_READ_KEY_OLD: ${PACER_READ_KEY_OLD:-}
    PACER_BID_KEY_OLD: ${PACER_BID_KEY_OLD:-}
    PACER_SIGNING_KEYS: ${PACER_SIGNING_KEYS:-}
    PACER_PUBLIC_URL: ${PACER_PUBLIC_URL:-}
    PACER_MIN_TO_WIN_MACRO: ${PACER_MIN_TO_WIN_MACRO:-}
    PACER_KEY_PREFIX: ${PACER_KEY_PREFIX:-}
    PACER_WAIT_REPLICAS: ${PACER_WAIT_REPLICAS:-}
    PACER_REMEMBER_SECONDS: ${PACER_REMEMBER_SECONDS:-}
    PACER_JOURNAL_SIZE: ${PACER_JOURNAL_SIZE:-}
    PACER_DRAIN_SECONDS: ${PACER_DRAIN_SECONDS:-}
    PACER_KEEP_ALIVE_SECONDS: ${PACER_KEEP_ALIVE_SECONDS:-}
    PACER_METRICS_CAMPAIGNS: ${PACER_METRICS_CAMPAIGNS:-}
    PACER_TRACES: ${PACER_TRACES:-}

services:
  redis:
    image: valkey/valkey:8.1.10-alpine
    command: [valkey-server, --dir, /data, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, valkey-cli ping | grep -q PONG]
      interval: 5s
    restart: unless-stopped

  pacer:
    <<: *pacer
    command: [serve, --no-nightly]
    ports: ["127.0.0.1:8000:8000"]
    stop_grace_period: 30s
    # The health check is the image's own.
    depends_on:
      redis: {condition: service_healthy}

  # Every 15 minutes, because each campaign's midnight is in its own time zone.
  nightly:
    <<: *pacer
    entrypoint: [sh, -c]
    command:
      - |
        while true; do
          if pacer nightly --due-only; then touch /tmp/nightly-ok; else rm -f /tmp/nightly-ok; fi
          sleep 900
        done
    healthcheck:
      test: [CMD, test, -e, /tmp/nightly-ok]
      interval: 10s
      start_period: 60s
    depends_on:
      redis: {condition: service_healthy}

  # Redis keeps only the latest charges. These files keep them all.
  export:
    <<: *pacer
    command: [export, /charges, --every, "10"]
    volumes: ["charges:/charges"]
    healthcheck: {disable: true} # it serves nothing; an alert says when it falls behind
    depends_on:
      pacer: {condition: service_healthy}

  # Simulated days of ten minutes each.
  traffic:
    <<: *pacer
    command: [demo, --url, "http://pacer:8000", --keep-running, --seconds, "600"]
    healthcheck: {disable: true} # it serves nothing, and exits if a call fails
    depends_on:
      pacer: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
    configs:
      - {source: read-key, target: /run/pacer-api-key}
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
    depends_on:
      pacer: {condition: service_healthy}
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.3.1
    environment:
      # Anyone on this machine may look, and there is no administrator to sign in as.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 60s
    depends_on:
      prometheus: {condition: service_healthy}
    restart: unless-stopped

configs:
  read-key:
    content: *read-key

volumes:
  redis:
  charges:
  prometheus:
