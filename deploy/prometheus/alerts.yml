# Needs recording-rules.yml. Thresholds are starting points: see docs/monitoring.md.
groups:
  - name: pacer-money
    rules:
      # A flight that has ended stays overspent for ever, so it alerts for an hour.
      # The last values seen stand in for those that a failed scrape or a replaced pod left out.
      - alert: PacerOverspend
        expr: |
          campaign:pacer_overspend:positive
          unless on (job, campaign) (
            campaign:pacer_overspend:positive
              == last_over_time(campaign:pacer_overspend:positive[7d] offset 1h)
            and on (job, campaign) last_over_time(pacer_campaign_info{status="ended"}[10m])
          )
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.campaign }} is {{ $value }} {{ $labels.currency }} over budget"
          runbook: docs/monitoring.md#paceroverspend

      - alert: PacerAccountOverspend
        expr: |
          account:pacer_overspend:positive
          unless on (job, account) (
            account:pacer_overspend:positive
              == last_over_time(account:pacer_overspend:positive[7d] offset 1h)
            and on (job, account) last_over_time(pacer_account_info{status="ended"}[10m])
          )
        labels: {severity: critical}
        annotations:
          summary: "Account {{ $labels.account }} is {{ $value }} {{ $labels.currency }} over budget"
          runbook: docs/monitoring.md#paceraccountoverspend

      # Where a target binds, budget is meant to go unspent. It may bind only now and then.
      - alert: PacerUnderDelivery
        expr: |
          -campaign:pacer_off_plan:ratio > 0.1
          and on (job, campaign) pacer_campaign_info{status!~"paused|ended|not_started"}
          unless on (job, campaign) max_over_time(pacer_campaign_target_binds[30m]) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.campaign }} is behind plan by {{ $value | humanizePercentage }} of its budget"
          runbook: docs/monitoring.md#pacerunderdelivery

      - alert: PacerBudgetGoneEarly
        expr: |
          campaign:pacer_spent:max >= 0.99 * (campaign:pacer_budget:max > 0)
          and campaign:pacer_off_plan:ratio > 0.1
          and on (job, campaign) pacer_campaign_elapsed_ratio < 0.9
          and on (job, campaign) pacer_campaign_info{delivery!="asap", status!~"paused|ended"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.campaign }} has spent its budget well ahead of plan"
          runbook: docs/monitoring.md#pacerbudgetgoneearly

      # Losses may go on arriving while wins do not; it takes more bids to be sure of that.
      - alert: PacerNoticesStopped
        expr: |
          (
            job:pacer_bids:rate5m > 0.5
            and sum by (job) (outcome:pacer_notices:rate5m{outcome=~"booked|late|released"}) == 0
          ) or (
            job:pacer_bids:rate5m > 30
            and sum by (job) (outcome:pacer_notices:rate5m{outcome=~"booked|late"}) == 0
          )
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Bids go out, but no wins are reported"
          runbook: docs/monitoring.md#pacernoticesstopped

      - alert: PacerLateWins
        expr: |
          sum by (job) (outcome:pacer_notices:rate5m{outcome="late"})
            / sum by (job) (outcome:pacer_notices:rate5m{outcome=~"booked|late"}) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of wins come with no hold"
          runbook: docs/monitoring.md#pacerlatewins

      - alert: PacerExpiredNotices
        expr: sum by (job) (increase(pacer_notices_total{outcome="expired"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Notices come too late to be booked"
          runbook: docs/monitoring.md#pacerexpirednotices

      # A share, since the notice URLs are public and a stray caller costs nothing.
      - alert: PacerForgedNotices
        expr: |
          sum by (job) (outcome:pacer_notices:rate5m{outcome="forged"})
            / sum by (job) (outcome:pacer_notices:rate5m{outcome=~"forged|booked|late"}) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Notice URLs are refused for their signature"
          runbook: docs/monitoring.md#pacerforgednotices

      - alert: PacerCappedPrices
        expr: |
          sum by (job) (rate(pacer_odd_wins_total{kind="capped"}[5m])) > 0
          unless sum by (job) (rate(pacer_odd_wins_total{kind="capped"}[5m]))
            <= 0.01 * sum by (job) (outcome:pacer_notices:rate5m{outcome=~"booked|late"})
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Billing URLs carry prices above the bid"
          runbook: docs/monitoring.md#pacercappedprices

      # Over a day, since unbilled clicks gather where budgets run out.
      - alert: PacerUnbilledClicks
        expr: |
          (sum by (job) (increase(pacer_clicks_total{outcome="unbilled"}[1d])) >= 20)
            / sum by (job) (increase(pacer_clicks_total{outcome=~"booked|unbilled"}[1d])) > 0.05
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of a day's clicks could not be billed"
          runbook: docs/monitoring.md#pacerunbilledclicks

      # A share, since anyone can follow an old link.
      - alert: PacerUnknownClicks
        expr: |
          sum by (job) (increase(pacer_clicks_total{outcome="unknown"}[1h]))
            / sum by (job) (increase(pacer_clicks_total{outcome=~"booked|unbilled|unknown"}[1h])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Clicks come too late to be billed, or for unknown auctions"
          runbook: docs/monitoring.md#pacerunknownclicks

      - alert: PacerCandidatesLeftOut
        expr: sum by (job) (increase(pacer_candidates_left_out_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Auctions ran without some of their candidates"
          runbook: docs/monitoring.md#pacercandidatesleftout

      - alert: PacerWalletLow
        expr: min by (job, account) (pacer_account_days_left) < 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The wallet of {{ $labels.account }} holds less than a day's spend"
          runbook: docs/monitoring.md#pacerwalletlow

      - alert: PacerJournalUnread
        expr: |
          max by (job, reader) (pacer_journal_unread_charges)
            / on (job) group_left () (min by (job) (pacer_journal_size) > 0) > 0.5
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.reader }} has not read {{ $value | humanizePercentage }} of the journal"
          runbook: docs/monitoring.md#pacerjournalunread

      - alert: PacerLedgerLost
        expr: |
          max by (job, campaign) (pacer_campaign_ledger_lost)
          or max by (job, account) (pacer_account_ledger_lost)
          or on (job) sum by (job) (increase(pacer_lost_ledger_errors_total[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Balances are missing from Redis"
          runbook: docs/monitoring.md#pacerledgerlost

  - name: pacer-planning
    rules:
      # An upload is kept for a week, and a stretched trace for the whole flight.
      - alert: PacerStalePlan
        expr: |
          max by (job, campaign) (
            pacer_campaign_plan_age_seconds{fit="clock", source!="upload"} > 2 * 86400
            or pacer_campaign_plan_age_seconds{fit="clock", source="upload"} > 8 * 86400
          )
          and on (job, campaign) pacer_campaign_info{status!~"paused|ended|not_started"}
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The plan of {{ $labels.campaign }} has not been refreshed"
          runbook: docs/monitoring.md#pacerstaleplan

      - alert: PacerNightlyFailed
        expr: max by (job) (pacer_nightly_failures) > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "The nightly job failed to refresh a plan"
          runbook: docs/monitoring.md#pacernightlyfailed

      - alert: PacerNightlyNotRunning
        expr: time() - max by (job) (pacer_nightly_last_run_timestamp_seconds) > 26 * 3600
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The nightly job has not run for over a day"
          runbook: docs/monitoring.md#pacernightlynotrunning

      - alert: PacerStepsFailing
        expr: |
          histogram_quantile(0.9, sum by (job, le) (rate(pacer_step_lag_seconds_bucket[5m]))) > 60
          or sum by (job) (rate(pacer_step_errors_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Pacing steps fail, or run over a minute late"
          runbook: docs/monitoring.md#pacerstepsfailing

  - name: pacer-health
    rules:
      - alert: PacerSlowBids
        expr: |
          route:pacer_request_duration_seconds:p99_5m{route=~"/v1/(bid|auction|spend|click|conversion)"} > 0.025
          or route:pacer_request_duration_seconds:p99_5m{route=~"/v1/(bid|spend|click|conversion)/batch"} > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The 99th percentile of {{ $labels.route }} is too slow"
          runbook: docs/monitoring.md#pacerslowbids

      - alert: PacerErrors
        expr: |
          sum by (job) (status:pacer_requests:rate5m{status=~"5.."})
            / sum by (job) (status:pacer_requests:rate5m) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail"
          runbook: docs/monitoring.md#pacererrors

      - alert: PacerRedisDown
        expr: pacer_redis_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach Redis"
          runbook: docs/monitoring.md#pacerredisdown

      - alert: PacerDown
        expr: up{job="pacer"} == 0 or absent(up{job="pacer"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus cannot scrape pacer"
          runbook: docs/monitoring.md#pacerdown
