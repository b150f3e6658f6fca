rule_files: [../recording-rules.yml, ../alerts.yml]
evaluation_interval: 1m

tests:
  - name: all notices stop
    interval: 1m
    input_series:
      - {series: 'pacer_bids_total{job="pacer"}', values: 0+60x30}
      - {series: 'pacer_notices_total{job="pacer", outcome="booked"}', values: 0+6x10 60x20}
      - {series: 'pacer_notices_total{job="pacer", outcome="released"}', values: 0+54x10 540x20}
    alert_rule_test:
      - {alertname: PacerNoticesStopped, eval_time: 12m, exp_alerts: []}
      - alertname: PacerNoticesStopped
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer}
            exp_annotations:
              summary: Bids go out, but no wins are reported
              runbook: docs/monitoring.md#pacernoticesstopped

  - name: wins stop while losses go on
    interval: 1m
    input_series:
      - {series: 'pacer_bids_total{job="pacer"}', values: 0+6000x30}
      - {series: 'pacer_notices_total{job="pacer", outcome="booked"}', values: 0+60x10 600x20}
      - {series: 'pacer_notices_total{job="pacer", outcome="released"}', values: 0+5000x30}
    alert_rule_test:
      - alertname: PacerNoticesStopped
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer}
            exp_annotations:
              summary: Bids go out, but no wins are reported
              runbook: docs/monitoring.md#pacernoticesstopped

  - name: a few bids that all lose are not an outage
    interval: 1m
    input_series:
      - {series: 'pacer_bids_total{job="pacer"}', values: 0+60x30}
      - {series: 'pacer_notices_total{job="pacer", outcome="booked"}', values: 0x30}
      - {series: 'pacer_notices_total{job="pacer", outcome="released"}', values: 0+60x30}
    alert_rule_test:
      - {alertname: PacerNoticesStopped, eval_time: 25m, exp_alerts: []}

  - name: no bids need no notices
    interval: 1m
    input_series:
      - {series: 'pacer_bids_total{job="pacer"}', values: 500x30}
      - {series: 'pacer_notices_total{job="pacer", outcome="booked"}', values: 50x30}
    alert_rule_test:
      - {alertname: PacerNoticesStopped, eval_time: 25m, exp_alerts: []}

  - name: one replica may bid while another takes the notices
    interval: 1m
    input_series:
      - {series: 'pacer_bids_total{job="pacer", instance="a"}', values: 0+6000x30}
      - {series: 'pacer_bids_total{job="pacer", instance="b"}', values: 0+600x30}
      - {series: 'pacer_notices_total{job="pacer", instance="a", outcome="booked"}', values: 0x30}
      - {series: 'pacer_notices_total{job="pacer", instance="b", outcome="booked"}', values: 0+60x30}
    alert_rule_test:
      - {alertname: PacerNoticesStopped, eval_time: 25m, exp_alerts: []}
    promql_expr_test:
      - expr: job:pacer_bids:rate5m
        eval_time: 10m
        exp_samples: [{labels: 'job:pacer_bids:rate5m{job="pacer"}', value: 110}]

  - name: wins come late
    interval: 1m
    input_series:
      - {series: 'pacer_notices_total{job="pacer", outcome="booked"}', values: 0+900x60}
      - {series: 'pacer_notices_total{job="pacer", outcome="late"}', values: 0+1x30 130+100x30}
    alert_rule_test:
      - {alertname: PacerLateWins, eval_time: 30m, exp_alerts: []}
      - alertname: PacerLateWins
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer}
            exp_annotations:
              summary: 10% of wins come with no hold
              runbook: docs/monitoring.md#pacerlatewins

  - name: one notice expires; a few are forged or capped, and then many
    interval: 1m
    input_series:
      - {series: 'pacer_notices_total{job="pacer", outcome="booked"}', values: 0+900x60}
      - {series: 'pacer_notices_total{job="pacer", outcome="expired"}', values: 0x20 1x40}
      - {series: 'pacer_notices_total{job="pacer", outcome="forged"}', values: 0+1x30 130+100x30}
      - {series: 'pacer_odd_wins_total{job="pacer", kind="capped"}', values: 0+1x30 130+100x30}
    alert_rule_test:
      - {alertname: PacerExpiredNotices, eval_time: 20m, exp_alerts: []}
      - {alertname: PacerExpiredNotices, eval_time: 40m, exp_alerts: []}
      - alertname: PacerExpiredNotices
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer}
            exp_annotations:
              summary: Notices come too late to be booked
              runbook: docs/monitoring.md#pacerexpirednotices
      - {alertname: PacerForgedNotices, eval_time: 30m, exp_alerts: []}
      - alertname: PacerForgedNotices
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer}
            exp_annotations:
              summary: Notice URLs are refused for their signature
              runbook: docs/monitoring.md#pacerforgednotices
      - {alertname: PacerCappedPrices, eval_time: 30m, exp_alerts: []}
      - alertname: PacerCappedPrices
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer}
            exp_annotations:
              summary: Billing URLs carry prices above the bid
              runbook: docs/monitoring.md#pacercappedprices

  - name: a few unbilled clicks, and then many
    interval: 1m
    input_series:
      - {series: 'pacer_clicks_total{job="pacer", outcome="booked"}', values: 0+100x150}
      - {series: 'pacer_clicks_total{job="pacer", outcome="unbilled"}', values: 0+2x60 150+30x90}
    alert_rule_test:
      - {alertname: PacerUnbilledClicks, eval_time: 60m, exp_alerts: []}
      - alertname: PacerUnbilledClicks
        eval_time: 140m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer}
            exp_annotations:
              summary: Over 5% of a day's clicks could not be billed
              runbook: docs/monitoring.md#pacerunbilledclicks
