# The Beijing example through the demo's blockage. Run `docker compose up --build`, and watch the
# console at http://127.0.0.1:8000. At the default pace, the run takes about eight minutes.
x-metrompc: &metrompc
  build: .
  init: true
  environment:
    METROMPC_API_KEY: ${METROMPC_API_KEY:-}
    METROMPC_READ_KEY: ${METROMPC_READ_KEY:-}
    METROMPC_ALLOWED_ORIGINS: ${METROMPC_ALLOWED_ORIGINS:-}
    METROMPC_CONTROLLER: ${METROMPC_CONTROLLER:-}
    METROMPC_SCHEDULER: ${METROMPC_SCHEDULER:-}

services:
  redis:
    image: redis:7-alpine
    command: redis-server --appendonly yes --appendfsync always
    init: true
    restart: unless-stopped
    volumes:
      - store:/data
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 2s
      retries: 30

  service:
    <<: *metrompc
    # Without a key, only this machine and these containers can reach it. Set a key before you
    # publish the port more widely.
    command: >-
      metrompc serve /examples/beijing/blocked-bdz-30min.toml --store redis://redis:6379/0
      --host 0.0.0.0 --port 8000 --allow-no-key
    ports:
      - "127.0.0.1:8000:8000"
    restart: unless-stopped
    stop_grace_period: 30s
    depends_on:
      redis:
        condition: service_healthy

  plant:
    <<: *metrompc
    # Redis keeps the last run's state, so a second `up` needs --reset to start the morning again.
    command: >-
      metrompc plant /examples/beijing/blocked-bdz-30min.toml --url http://service:8000 --reset
      --disturbance blockage --pace ${PACE:-20} --step ${STEP:-120} --out /data/results
    volumes:
      - results:/data
    healthcheck:
      disable: true
    depends_on:
      service:
        condition: service_healthy

  # METROMPC_SCHEDULER=tcp://scheduler:8786 docker compose --profile cluster up --build
  scheduler:
    <<: *metrompc
    profiles: [cluster]
    command: dask scheduler --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0
    healthcheck:
      disable: true

  worker:
    <<: *metrompc
    profiles: [cluster]
    command: >-
      dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0
    deploy:
      replicas: 2
    healthcheck:
      disable: true
    depends_on: [scheduler]

volumes:
  store:
  results:
