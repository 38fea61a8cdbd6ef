# docs/deployment.md explains this file. Both passwords must be set, in the environment or in .env.
name: fdb

x-fdb: &fdb
  build: .
  init: true
  restart: unless-stopped

x-environment: &environment
  FDB_DATABASE_URL: postgresql://fdb@postgres:5432/fdb
  PGPASSWORD: ${FDB_DATABASE_PASSWORD:?set FDB_DATABASE_PASSWORD}
  PREFECT_API_URL: http://prefect:4200/api
  PREFECT_API_AUTH_STRING: fdb:${FDB_PREFECT_PASSWORD:?set FDB_PREFECT_PASSWORD}
  # Docker may hand containers a proxy, which must not be sent Prefect's login.
  no_proxy: prefect,${NO_PROXY:-}

x-checks: &checks
  interval: 15s
  timeout: 10s
  retries: 5
  start_period: 60s

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    # Parallel queries share memory through /dev/shm, where Docker's 64 MB is too little.
    shm_size: 1gb
    # Docker's 10 s would kill the last checkpoint after a large load, and force a recovery.
    stop_grace_period: 2m
    environment:
      POSTGRES_PASSWORD: ${FDB_DATABASE_PASSWORD:?set FDB_DATABASE_PASSWORD}
    ports: ["127.0.0.1:5432:5432"]
    volumes:
      - database:/var/lib/postgresql/data
      - ./deploy/owner.sql:/docker-entrypoint-initdb.d/owner.sql:ro
    healthcheck:
      <<: *checks
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, fdb, --dbname, fdb]

  prefect:
    <<: *fdb
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: fdb:${FDB_PREFECT_PASSWORD:?set FDB_PREFECT_PASSWORD}
      PREFECT_SERVER_UI_API_URL: /api
      # Prefect copies its pages at start, by default into its package, which only root can write to.
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /state/pages
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
    ports: ["127.0.0.1:4200:4200"]
    volumes: ["prefect:/state"]
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health', trust_env=False).raise_for_status()"]

  fdb:
    <<: *fdb
    command: [fdb, serve]
    environment:
      <<: *environment
      FDB_DASK_SCHEDULER: ${FDB_DASK_SCHEDULER:-}
      FDB_WEBHOOK: ${FDB_WEBHOOK:-}
    volumes: ["./data:/data", "state:/state"]
    stop_grace_period: 30s
    depends_on:
      postgres: {condition: service_healthy}
      prefect: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, fdb, sql, SELECT 1]

  # Dask has no login, so it publishes no port.
  scheduler:
    <<: *fdb
    profiles: [dask]
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 8786))"]

  worker:
    <<: *fdb
    profiles: [dask]
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard, --dashboard-address, "127.0.0.1:8790"]
    environment: *environment
    deploy: {replicas: 2}
    depends_on:
      scheduler: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8790/health', trust_env=False).raise_for_status()"]

volumes:
  database:
  prefect:
  state:
