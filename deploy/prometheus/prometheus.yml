global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [recording-rules.yml, alerts.yml]

scrape_configs:
  # List each replica. Behind a load balancer the counters of different replicas would be mixed up.
  - job_name: pacer
    authorization:
      credentials_file: /run/pacer-api-key # put PACER_READ_KEY in it
    static_configs:
      - targets: ["pacer:8000"]
