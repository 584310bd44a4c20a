# Production mode with monitoring, on one machine:
#   ./make-secrets.sh && docker compose up --detach --build
# The server is at http://127.0.0.1:8377 and Grafana (user admin) at http://127.0.0.1:3000. Their secrets are in .env.
services:
  server:
    build: ../..
    image: lake-cache-server
    restart: unless-stopped
    environment:
      LAKE_CACHE_SERVER_ADMIN_TOKEN: ${ADMIN_TOKEN:?run ./make-secrets.sh}
      LAKE_CACHE_SERVER_METRICS_TOKEN: ${METRICS_TOKEN:?run ./make-secrets.sh}
      LAKE_CACHE_SERVER_REDIS_URL: redis://:${REDIS_PASSWORD:?run ./make-secrets.sh}@redis:6379
      LAKE_CACHE_SERVER_S3_ENDPOINT: http://s3:8333
      LAKE_CACHE_SERVER_S3_BUCKET: lake-cache
      LAKE_CACHE_SERVER_CREATE_BUCKET: "true"
      # Redis needs about a tenth of what the caches hold.
      LAKE_CACHE_SERVER_MAX_SIZE: 10GiB
      LAKE_CACHE_SERVER_UNTRUSTED_MAX_SIZE: 2GiB
      AWS_ACCESS_KEY_ID: lake-cache
      AWS_SECRET_ACCESS_KEY: ${S3_SECRET:?run ./make-secrets.sh}
    ports: ["127.0.0.1:8377:8377"]
    networks: [default, stores]
    volumes: ["disk-cache:/data"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    depends_on:
      redis: { condition: service_healthy }
      s3: { condition: service_healthy }

  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    command: [redis-server, --requirepass, "${REDIS_PASSWORD:?run ./make-secrets.sh}", --maxmemory-policy, noeviction]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run ./make-secrets.sh}
    networks: [stores]
    volumes: ["redis:/data"]
    healthcheck:
      test: redis-cli ping | grep -q PONG
      interval: 5s
      retries: 20

  s3:
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    # The master, volume and filer ask for no password, so only the S3 gateway listens beyond this container.
    command:
      - server
      - -dir=/data
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port.iceberg=0
      - -volume.max=0
      - -master.volumeSizeLimitMB=1024
      - -master.telemetry=false
    environment:
      AWS_ACCESS_KEY_ID: lake-cache
      AWS_SECRET_ACCESS_KEY: ${S3_SECRET:?run ./make-secrets.sh}
      # The gateway's gRPC port asks for this key.
      WEED_JWT_FILER_SIGNING_KEY: ${S3_SECRET:?run ./make-secrets.sh}
    networks: [stores]
    volumes: ["s3:/data"]
    healthcheck:
      test: wget -q -O /dev/null http://127.0.0.1:8333/healthz
      interval: 5s
      retries: 20

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    # Prometheus reads a credential only from a file.
    entrypoint: [/bin/sh, -c, 'printf %s "$$METRICS_TOKEN" >/tmp/metrics-token && exec prometheus "$$@"', sh]
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus]
    environment:
      METRICS_TOKEN: ${METRICS_TOKEN:?run ./make-secrets.sh}
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run ./make-secrets.sh}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/lake-cache/dashboard.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana-datasources.yml:/etc/grafana/provisioning/datasources/lake-cache.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/lake-cache.yml:ro
      - ../grafana/dashboard.json:/etc/lake-cache/dashboard.json:ro
      - grafana:/var/lib/grafana

networks:
  stores: { internal: true }

volumes:
  disk-cache:
  grafana:
  prometheus:
  redis:
  s3:
