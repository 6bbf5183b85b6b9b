# Prometheus for the cluster in docker-compose.yml.
global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: twigwire
    # Once the brokers have tokens, mount one that has the metrics right and name it here.
    # authorization:
    #   credentials_file: /run/secrets/twigwire-metrics
    static_configs:
      - targets: ["broker-1:7171", "broker-2:7171"]
