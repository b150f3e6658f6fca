apiVersion: 1
providers:
  - name: pacer
    folder: pacer
    type: file
    options:
      path: /etc/grafana/dashboards
