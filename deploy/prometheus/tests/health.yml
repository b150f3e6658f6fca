rule_files: [../recording-rules.yml, ../alerts.yml]
evaluation_interval: 1m

tests:
  - name: bids slow down, while a batch may take longer
    interval: 1m
    input_series:
      - {series: 'pacer_request_duration_seconds_bucket{job="pacer", route="/v1/bid", le="0.005"}', values: 0+1000x15 15900+900x15}
      - {series: 'pacer_request_duration_seconds_bucket{job="pacer", route="/v1/bid", le="0.1"}', values: 0+1000x31}
      - {series: 'pacer_request_duration_seconds_bucket{job="pacer", route="/v1/bid", le="+Inf"}', values: 0+1000x31}
      - {series: 'pacer_request_duration_seconds_bucket{job="pacer", route="/v1/bid/batch", le="0.1"}', values: 0+10x31}
      - {series: 'pacer_request_duration_seconds_bucket{job="pacer", route="/v1/bid/batch", le="+Inf"}', values: 0+10x31}
    alert_rule_test:
      - {alertname: PacerSlowBids, eval_time: 15m, exp_alerts: []}
      - alertname: PacerSlowBids
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer, route: /v1/bid}
            exp_annotations:
              summary: The 99th percentile of /v1/bid is too slow
              runbook: docs/monitoring.md#pacerslowbids

  - name: requests fail, and a client's own mistakes do not count
    interval: 1m
    input_series:
      - {series: 'pacer_request_duration_seconds_count{job="pacer", route="/v1/bid", status="200"}', values: 0+900x31}
      - {series: 'pacer_request_duration_seconds_count{job="pacer", route="/v1/bid", status="422"}', values: 0+50x31}
      - {series: 'pacer_request_duration_seconds_count{job="pacer", route="/v1/bid", status="503"}', values: 0x15 50+50x15}
    alert_rule_test:
      - {alertname: PacerErrors, eval_time: 15m, exp_alerts: []}
      - alertname: PacerErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer}
            exp_annotations:
              summary: 5% of requests fail
              runbook: docs/monitoring.md#pacererrors

  - name: Redis is away from one replica for more than a moment
    interval: 1m
    input_series:
      - {series: 'pacer_redis_up{job="pacer", instance="a"}', values: 1 0 1 1 0x5}
      - {series: 'pacer_redis_up{job="pacer", instance="b"}', values: 1x9}
    alert_rule_test:
      - {alertname: PacerRedisDown, eval_time: 1m, exp_alerts: []}
      - {alertname: PacerRedisDown, eval_time: 3m, exp_alerts: []}
      - alertname: PacerRedisDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer, instance: a}
            exp_annotations:
              summary: a cannot reach Redis
              runbook: docs/monitoring.md#pacerredisdown

  - name: a replica stops answering, and then no target is left
    interval: 1m
    input_series:
      - {series: 'up{job="pacer", instance="a"}', values: 1 1 0x5 stale}
    alert_rule_test:
      - {alertname: PacerDown, eval_time: 3m, exp_alerts: []}
      - alertname: PacerDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer, instance: a}
            exp_annotations:
              summary: Prometheus cannot scrape pacer
              runbook: docs/monitoring.md#pacerdown
      - alertname: PacerDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer}
            exp_annotations:
              summary: Prometheus cannot scrape pacer
              runbook: docs/monitoring.md#pacerdown
