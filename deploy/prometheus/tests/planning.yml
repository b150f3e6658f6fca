rule_files: [../recording-rules.yml, ../alerts.yml]
evaluation_interval: 1m

tests:
  - name: a plan from the record is stale after two days
    interval: 1m
    input_series:
      - {series: 'pacer_campaign_plan_age_seconds{job="pacer", campaign="stale", source="record", fit="clock"}', values: 259200x20}
      - {series: 'pacer_campaign_info{job="pacer", campaign="stale", status="active"}', values: 1x20}
      - {series: 'pacer_campaign_plan_age_seconds{job="pacer", campaign="fresh", source="record", fit="clock"}', values: 86400x20}
      - {series: 'pacer_campaign_info{job="pacer", campaign="fresh", status="active"}', values: 1x20}
      - {series: 'pacer_campaign_plan_age_seconds{job="pacer", campaign="uploaded", source="upload", fit="clock"}', values: 259200x20}
      - {series: 'pacer_campaign_info{job="pacer", campaign="uploaded", status="active"}', values: 1x20}
      - {series: 'pacer_campaign_plan_age_seconds{job="pacer", campaign="stretched", source="upload", fit="stretch"}', values: 2592000x20}
      - {series: 'pacer_campaign_info{job="pacer", campaign="stretched", status="active"}', values: 1x20}
      - {series: 'pacer_campaign_plan_age_seconds{job="pacer", campaign="ended", source="record", fit="clock"}', values: 2592000x20}
      - {series: 'pacer_campaign_info{job="pacer", campaign="ended", status="ended"}', values: 1x20}
    alert_rule_test:
      - {alertname: PacerStalePlan, eval_time: 5m, exp_alerts: []}
      - alertname: PacerStalePlan
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer, campaign: stale}
            exp_annotations:
              summary: The plan of stale has not been refreshed
              runbook: docs/monitoring.md#pacerstaleplan

  - name: an uploaded plan is stale after eight days
    interval: 1m
    input_series:
      - {series: 'pacer_campaign_plan_age_seconds{job="pacer", campaign="c", source="upload", fit="clock"}', values: 777600x20}
      - {series: 'pacer_campaign_info{job="pacer", campaign="c", status="active"}', values: 1x20}
    alert_rule_test:
      - alertname: PacerStalePlan
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer, campaign: c}
            exp_annotations:
              summary: The plan of c has not been refreshed
              runbook: docs/monitoring.md#pacerstaleplan

  - name: one failed nightly run is forgiven, two in a row are not
    interval: 1m
    input_series:
      - {series: 'pacer_nightly_failures{job="pacer", instance="a"}', values: 1x15 0x15 1x30}
      - {series: 'pacer_nightly_failures{job="pacer", instance="b"}', values: 1x15 0x15 1x30}
    alert_rule_test:
      - {alertname: PacerNightlyFailed, eval_time: 25m, exp_alerts: []}
      - alertname: PacerNightlyFailed
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer}
            exp_annotations:
              summary: The nightly job failed to refresh a plan
              runbook: docs/monitoring.md#pacernightlyfailed

  - name: the nightly job last ran 25 hours before the start
    interval: 5m
    input_series:
      - {series: 'pacer_nightly_last_run_timestamp_seconds{job="pacer"}', values: -90000x30}
    alert_rule_test:
      - {alertname: PacerNightlyNotRunning, eval_time: 90m, exp_alerts: []}
      - alertname: PacerNightlyNotRunning
        eval_time: 130m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer}
            exp_annotations:
              summary: The nightly job has not run for over a day
              runbook: docs/monitoring.md#pacernightlynotrunning

  - name: steps fall behind
    interval: 1m
    input_series:
      - {series: 'pacer_step_lag_seconds_bucket{job="pacer", le="60"}', values: 0+100x20 2000x20}
      - {series: 'pacer_step_lag_seconds_bucket{job="pacer", le="300"}', values: 0+100x40}
      - {series: 'pacer_step_lag_seconds_bucket{job="pacer", le="+Inf"}', values: 0+100x40}
    alert_rule_test:
      - {alertname: PacerStepsFailing, eval_time: 20m, exp_alerts: []}
      - alertname: PacerStepsFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer}
            exp_annotations:
              summary: Pacing steps fail, or run over a minute late
              runbook: docs/monitoring.md#pacerstepsfailing

  - name: one failed step is forgiven, a run of them is not
    interval: 1m
    input_series:
      - {series: 'pacer_step_errors_total{job="pacer"}', values: 0 1x19 2+1x20}
    alert_rule_test:
      - {alertname: PacerStepsFailing, eval_time: 15m, exp_alerts: []}
      - alertname: PacerStepsFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer}
            exp_annotations:
              summary: Pacing steps fail, or run over a minute late
              runbook: docs/monitoring.md#pacerstepsfailing
