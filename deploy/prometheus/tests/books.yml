rule_files: [../recording-rules.yml, ../alerts.yml]
evaluation_interval: 1m

tests:
  - name: one reader stops while another keeps up
    interval: 1m
    input_series:
      - {series: 'pacer_journal_size{job="pacer"}', values: 1000x30}
      - {series: 'pacer_journal_unread_charges{job="pacer", reader="export"}', values: 0+40x30}
      - {series: 'pacer_journal_unread_charges{job="pacer", reader="billing"}', values: 20x30}
    alert_rule_test:
      - {alertname: PacerJournalUnread, eval_time: 12m, exp_alerts: []}
      - alertname: PacerJournalUnread
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer, reader: export}
            exp_annotations:
              summary: export has not read 52% of the journal
              runbook: docs/monitoring.md#pacerjournalunread

  - name: a wallet runs low and is topped up
    interval: 1m
    input_series:
      - {series: 'pacer_account_days_left{job="pacer", account="ann"}', values: 2x9 0.5x19 9x10}
    alert_rule_test:
      - {alertname: PacerWalletLow, eval_time: 9m, exp_alerts: []}
      - {alertname: PacerWalletLow, eval_time: 35m, exp_alerts: []}
      - alertname: PacerWalletLow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer, account: ann}
            exp_annotations:
              summary: The wallet of ann holds less than a day's spend
              runbook: docs/monitoring.md#pacerwalletlow

  - name: a stray click is unknown, and then many
    interval: 1m
    input_series:
      - {series: 'pacer_clicks_total{job="pacer", outcome="booked"}', values: 0+10x120}
      - {series: 'pacer_clicks_total{job="pacer", outcome="unknown"}', values: 0x20 1x39 2+1x60}
    alert_rule_test:
      - {alertname: PacerUnknownClicks, eval_time: 55m, exp_alerts: []}
      - alertname: PacerUnknownClicks
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer}
            exp_annotations:
              summary: Clicks come too late to be billed, or for unknown auctions
              runbook: docs/monitoring.md#pacerunknownclicks

  - name: candidates are left out for a minute
    interval: 1m
    input_series:
      - {series: 'pacer_candidates_left_out_total{job="pacer"}', values: 0x10 7x30}
    alert_rule_test:
      - {alertname: PacerCandidatesLeftOut, eval_time: 10m, exp_alerts: []}
      - {alertname: PacerCandidatesLeftOut, eval_time: 35m, exp_alerts: []}
      - alertname: PacerCandidatesLeftOut
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer}
            exp_annotations:
              summary: Auctions ran without some of their candidates
              runbook: docs/monitoring.md#pacercandidatesleftout
