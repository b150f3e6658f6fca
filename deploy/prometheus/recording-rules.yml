groups:
  # Gauges come from Redis, so every replica reports the same ones: take the max, never the sum.
  - name: pacer-campaigns
    rules:
      - record: campaign:pacer_budget:max
        expr: max by (job, campaign, currency) (pacer_campaign_budget)
      - record: campaign:pacer_spent:max
        expr: max by (job, campaign, currency) (pacer_campaign_spent)
      - record: campaign:pacer_planned_spend:max
        expr: max by (job, campaign, currency) (pacer_campaign_planned_spend)
      - record: campaign:pacer_overspend:max
        expr: max by (job, campaign, currency) (pacer_campaign_overspend)
      # Few series, so that the alerts can look a week back cheaply.
      - record: campaign:pacer_overspend:positive
        expr: campaign:pacer_overspend:max > 0
      - record: account:pacer_overspend:positive
        expr: max by (job, account, currency) (pacer_account_overspend) > 0
      # Spent minus planned, as a share of the budget: negative when behind.
      - record: campaign:pacer_off_plan:ratio
        expr: |
          (campaign:pacer_spent:max - campaign:pacer_planned_spend:max)
            / (campaign:pacer_budget:max > 0)

  # Counters are each replica's own: take the sum.
  - name: pacer-service
    rules:
      - record: job:pacer_bids:rate5m
        expr: sum by (job) (rate(pacer_bids_total[5m]))
      - record: outcome:pacer_notices:rate5m
        expr: sum by (job, outcome) (rate(pacer_notices_total[5m]))
      - record: status:pacer_requests:rate5m
        expr: sum by (job, status) (rate(pacer_request_duration_seconds_count{route=~"/v1/.+"}[5m]))
      - record: route:pacer_request_duration_seconds:p99_5m
        expr: |
          histogram_quantile(0.99,
            sum by (job, route, le) (rate(pacer_request_duration_seconds_bucket[5m])))
