global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [../monitoring/alerts.yaml]

# A service's name resolves to all of its containers, however it is scaled.
scrape_configs:
  - job_name: smalti-coordinator
    dns_sd_configs: [{names: [coordinator], type: A, port: 7070}]
  - job_name: smalti-worker
    dns_sd_configs: [{names: [worker], type: A, port: 7071}]
