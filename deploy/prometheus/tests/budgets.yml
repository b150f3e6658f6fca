rule_files: [../recording-rules.yml, ../alerts.yml]
evaluation_interval: 1m

tests:
  - name: two replicas that report one overspend make one alert, of that amount
    interval: 1m
    input_series:
      - {series: 'pacer_campaign_overspend{job="pacer", instance="a", campaign="over", currency="USD"}', values: 0 0 2.5x5}
      - {series: 'pacer_campaign_overspend{job="pacer", instance="b", campaign="over", currency="USD"}', values: 0 0 2.5x5}
      - {series: 'pacer_campaign_overspend{job="pacer", instance="a", campaign="within", currency="USD"}', values: 0x7}
    alert_rule_test:
      - {alertname: PacerOverspend, eval_time: 1m, exp_alerts: []}
      - alertname: PacerOverspend
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer, campaign: over, currency: USD}
            exp_annotations:
              summary: over is 2.5 USD over budget
              runbook: docs/monitoring.md#paceroverspend

  - name: an overspent flight that has ended alerts for an hour
    interval: 1m
    input_series:
      - {series: 'pacer_campaign_overspend{job="pacer", campaign="c", currency="USD"}', values: 0 1x90}
      - {series: 'pacer_campaign_info{job="pacer", campaign="c", status="ended"}', values: 1x90}
    alert_rule_test:
      - alertname: PacerOverspend
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer, campaign: c, currency: USD}
            exp_annotations:
              summary: c is 1 USD over budget
              runbook: docs/monitoring.md#paceroverspend
      - {alertname: PacerOverspend, eval_time: 70m, exp_alerts: []}

  - name: an ended flight stays quiet through an outage and a new pod, until it spends more
    interval: 1m
    input_series:
      - {series: 'pacer_campaign_overspend{job="pacer", instance="old", campaign="x", currency="USD"}', values: 1x80 stale}
      - {series: 'pacer_campaign_info{job="pacer", instance="old", campaign="x", status="ended"}', values: 1x80 stale}
      - {series: 'pacer_campaign_overspend{job="pacer", instance="new", campaign="x", currency="USD"}', values: _x100 1x80 2x20}
      - {series: 'pacer_campaign_info{job="pacer", instance="new", campaign="x", status="ended"}', values: _x100 1x101}
      - {series: 'pacer_account_overspend{job="pacer", instance="old", account="x", currency="USD"}', values: 1x80 stale}
      - {series: 'pacer_account_info{job="pacer", instance="old", account="x", status="ended"}', values: 1x80 stale}
      - {series: 'pacer_account_overspend{job="pacer", instance="new", account="x", currency="USD"}', values: _x100 1x80 2x20}
      - {series: 'pacer_account_info{job="pacer", instance="new", account="x", status="ended"}', values: _x100 1x101}
    alert_rule_test:
      - {alertname: PacerOverspend, eval_time: 70m, exp_alerts: []}
      - {alertname: PacerOverspend, eval_time: 81m, exp_alerts: []}
      - {alertname: PacerOverspend, eval_time: 82m, exp_alerts: []}
      - {alertname: PacerOverspend, eval_time: 101m, exp_alerts: []}
      - {alertname: PacerOverspend, eval_time: 150m, exp_alerts: []}
      - {alertname: PacerAccountOverspend, eval_time: 70m, exp_alerts: []}
      - {alertname: PacerAccountOverspend, eval_time: 81m, exp_alerts: []}
      - {alertname: PacerAccountOverspend, eval_time: 82m, exp_alerts: []}
      - {alertname: PacerAccountOverspend, eval_time: 101m, exp_alerts: []}
      - {alertname: PacerAccountOverspend, eval_time: 150m, exp_alerts: []}
      - alertname: PacerOverspend
        eval_time: 190m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer, campaign: x, currency: USD}
            exp_annotations:
              summary: x is 2 USD over budget
              runbook: docs/monitoring.md#paceroverspend

  - name: an account over its budget
    interval: 1m
    input_series:
      - {series: 'pacer_account_overspend{job="pacer", instance="a", account="acme", currency="EUR"}', values: 0 3x90}
      - {series: 'pacer_account_overspend{job="pacer", instance="b", account="acme", currency="EUR"}', values: 0 3x90}
      - {series: 'pacer_account_info{job="pacer", account="acme", status="budget_exhausted"}', values: 1x90}
    alert_rule_test:
      - {alertname: PacerAccountOverspend, eval_time: 0m, exp_alerts: []}
      - alertname: PacerAccountOverspend
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer, account: acme, currency: EUR}
            exp_annotations:
              summary: Account acme is 3 EUR over budget
              runbook: docs/monitoring.md#paceraccountoverspend

  - name: under-delivery leaves out the nearly on plan, the recovered, the paused and a budget of 0
    interval: 1m
    input_series:
      - {series: 'pacer_campaign_budget{job="pacer", campaign="behind", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="behind", currency="USD"}', values: 20x40}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="behind", currency="USD"}', values: 50x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="behind", status="active", delivery="optimal"}', values: 1x40}
      - {series: 'pacer_campaign_budget{job="pacer", campaign="near", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="near", currency="USD"}', values: 45x40}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="near", currency="USD"}', values: 50x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="near", status="active", delivery="optimal"}', values: 1x40}
      - {series: 'pacer_campaign_budget{job="pacer", campaign="recovered", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="recovered", currency="USD"}', values: 20x20 48x20}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="recovered", currency="USD"}', values: 50x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="recovered", status="active", delivery="optimal"}', values: 1x40}
      - {series: 'pacer_campaign_budget{job="pacer", campaign="paused", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="paused", currency="USD"}', values: 20x40}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="paused", currency="USD"}', values: 50x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="paused", status="paused", delivery="optimal"}', values: 1x40}
      - {series: 'pacer_campaign_budget{job="pacer", campaign="zero", currency="USD"}', values: 0x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="zero", currency="USD"}', values: 0x40}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="zero", currency="USD"}', values: 0x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="zero", status="budget_exhausted", delivery="optimal"}', values: 1x40}
    alert_rule_test:
      - {alertname: PacerUnderDelivery, eval_time: 20m, exp_alerts: []}
      - alertname: PacerUnderDelivery
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer, campaign: behind, currency: USD}
            exp_annotations:
              summary: behind is behind plan by 30% of its budget
              runbook: docs/monitoring.md#pacerunderdelivery

  - name: a target excuses under-delivery if it binds, even now and then, and not otherwise
    interval: 1m
    input_series:
      - {series: 'pacer_campaign_budget{job="pacer", campaign="bound", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="bound", currency="USD"}', values: 20x40}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="bound", currency="USD"}', values: 50x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="bound", status="active"}', values: 1x40}
      - {series: 'pacer_campaign_target_binds{job="pacer", campaign="bound"}', values: 1x40}
      - {series: 'pacer_campaign_budget{job="pacer", campaign="at-times", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="at-times", currency="USD"}', values: 20x40}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="at-times", currency="USD"}', values: 50x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="at-times", status="active"}', values: 1x40}
      - {series: 'pacer_campaign_target_binds{job="pacer", campaign="at-times"}', values: 1 0x39}
      - {series: 'pacer_campaign_budget{job="pacer", campaign="slack", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="slack", currency="USD"}', values: 20x40}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="slack", currency="USD"}', values: 50x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="slack", status="active"}', values: 1x40}
      - {series: 'pacer_campaign_target_binds{job="pacer", campaign="slack"}', values: 0x40}
    alert_rule_test:
      - alertname: PacerUnderDelivery
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer, campaign: slack, currency: USD}
            exp_annotations:
              summary: slack is behind plan by 30% of its budget
              runbook: docs/monitoring.md#pacerunderdelivery

  - name: a budget is gone early only with time and plan left, and not by choice
    interval: 1m
    input_series:
      - {series: 'pacer_campaign_budget{job="pacer", campaign="early", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="early", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="early", currency="USD"}', values: 50x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="early", status="budget_exhausted", delivery="optimal"}', values: 1x40}
      - {series: 'pacer_campaign_elapsed_ratio{job="pacer", campaign="early"}', values: 0.5x40}
      - {series: 'pacer_campaign_budget{job="pacer", campaign="ahead", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="ahead", currency="USD"}', values: 80x40}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="ahead", currency="USD"}', values: 50x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="ahead", status="active", delivery="optimal"}', values: 1x40}
      - {series: 'pacer_campaign_elapsed_ratio{job="pacer", campaign="ahead"}', values: 0.5x40}
      - {series: 'pacer_campaign_budget{job="pacer", campaign="last-hour", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="last-hour", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="last-hour", currency="USD"}', values: 85x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="last-hour", status="budget_exhausted", delivery="optimal"}', values: 1x40}
      - {series: 'pacer_campaign_elapsed_ratio{job="pacer", campaign="last-hour"}', values: 0.95x40}
      - {series: 'pacer_campaign_budget{job="pacer", campaign="as-planned", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="as-planned", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="as-planned", currency="USD"}', values: 97x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="as-planned", status="budget_exhausted", delivery="optimal"}', values: 1x40}
      - {series: 'pacer_campaign_elapsed_ratio{job="pacer", campaign="as-planned"}', values: 0.6x40}
      - {series: 'pacer_campaign_budget{job="pacer", campaign="asap", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_spent{job="pacer", campaign="asap", currency="USD"}', values: 100x40}
      - {series: 'pacer_campaign_planned_spend{job="pacer", campaign="asap", currency="USD"}', values: 50x40}
      - {series: 'pacer_campaign_info{job="pacer", campaign="asap", status="budget_exhausted", delivery="asap"}', values: 1x40}
      - {series: 'pacer_campaign_elapsed_ratio{job="pacer", campaign="asap"}', values: 0.5x40}
    alert_rule_test:
      - {alertname: PacerBudgetGoneEarly, eval_time: 3m, exp_alerts: []}
      - alertname: PacerBudgetGoneEarly
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, job: pacer, campaign: early, currency: USD}
            exp_annotations:
              summary: early has spent its budget well ahead of plan
              runbook: docs/monitoring.md#pacerbudgetgoneearly

  - name: a lost ledger is named once
    interval: 1m
    input_series:
      - {series: 'pacer_campaign_ledger_lost{job="pacer", instance="a", campaign="c"}', values: _ _ 1x5}
      - {series: 'pacer_campaign_ledger_lost{job="pacer", instance="b", campaign="c"}', values: _ _ 1x5}
      - {series: 'pacer_lost_ledger_errors_total{job="pacer"}', values: 0 0 5+5x5}
    alert_rule_test:
      - {alertname: PacerLedgerLost, eval_time: 1m, exp_alerts: []}
      - alertname: PacerLedgerLost
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer, campaign: c}
            exp_annotations:
              summary: Balances are missing from Redis
              runbook: docs/monitoring.md#pacerledgerlost

  - name: a lost ledger that has no label still alerts
    interval: 1m
    input_series:
      - {series: 'pacer_lost_ledger_errors_total{job="pacer"}', values: 0 0 5+5x5}
    alert_rule_test:
      - alertname: PacerLedgerLost
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: pacer}
            exp_annotations:
              summary: Balances are missing from Redis
              runbook: docs/monitoring.md#pacerledgerlost
