# A whole installation on one machine, to try things out. Its passwords are no secret, so its ports
# are on loopback only.
name: smalti

x-smalti: &smalti
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
  read_only: true
  restart: unless-stopped
  stop_grace_period: 30s

x-environment: &environment
  SMALTI_WORKER_TOKEN: local-worker-token
  SMALTI_LOG_FORMAT: json
  AWS_ENDPOINT: http://s3:9000
  AWS_ACCESS_KEY_ID: smalti
  AWS_SECRET_ACCESS_KEY: local-s3-secret
  AWS_REGION: us-east-1
  OTEL_EXPORTER_OTLP_ENDPOINT: http://collector:4318
  # Prometheus scrapes them instead.
  OTEL_METRICS_EXPORTER: none

services:
  coordinator:
    <<: *smalti
    command: [coordinator, --listen, "0.0.0.0:7070"]
    environment:
      <<: *environment
      SMALTI_TOKEN: local-token
      SMALTI_DATABASE_URL: postgres://smalti:local-password@postgres/smalti
      SMALTI_ALLOW: s3://tiles,/examples
    volumes: ["../../examples:/examples:ro"]
    ports: ["127.0.0.1:7070:7070"]
    depends_on:
      postgres: {condition: service_healthy}
      s3: {condition: service_started}

  worker:
    <<: *smalti
    command: [worker, --listen, "0.0.0.0:7071", --scratch, /tmp]
    environment:
      <<: *environment
      SMALTI_COORDINATOR: http://coordinator:7070
    volumes: ["../../examples:/examples:ro", /tmp]
    deploy: {replicas: 2}
    depends_on: [coordinator]

  postgres:
    image: postgres:17
    environment: {POSTGRES_USER: smalti, POSTGRES_PASSWORD: local-password}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, which the server that only initialises the database does not listen on.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, smalti]
      interval: 2s
      retries: 30

  s3:
    image: versity/versitygw:v1.8.0
    environment:
      ROOT_ACCESS_KEY: smalti
      ROOT_SECRET_KEY: local-s3-secret
      VGW_PORT: ":9000"
      VGW_BACKEND: posix
      VGW_BACKEND_ARGS: /data
    # Each folder of /data is a bucket.
    volumes: ["tiles:/data/tiles"]
    ports: ["127.0.0.1:9000:9000"]

  collector:
    image: otel/opentelemetry-collector:0.135.0
    volumes: ["./collector.yaml:/etc/otelcol/config.yaml:ro"]

  jaeger:
    image: jaegertracing/jaeger:2.13.0
    command: ["--set=receivers.otlp.protocols.grpc.endpoint=0.0.0.0:4317"]
    ports: ["127.0.0.1:16686:16686"]

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../monitoring:/etc/monitoring:ro
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/dashboards/smalti.json
    volumes:
      - ./grafana-datasources.yaml:/etc/grafana/provisioning/datasources/smalti.yaml:ro
      - ./grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/smalti.yaml:ro
      - ../monitoring/dashboard.json:/etc/dashboards/smalti.json:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  postgres:
  tiles:
