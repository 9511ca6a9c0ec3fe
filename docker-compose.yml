# Set POSTGRES_PASSWORD and SPGP_API_KEY, here in a .env file or in the shell, then:
#   docker compose up --build --scale worker=3
# For the profile `dask`, see docs/large-tables.md.

x-spgp: &spgp
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  volumes: &source-folder
    - ${SOURCE_FOLDER:-sources}:/sources:ro
  depends_on:
    postgres:
      condition: service_healthy

# A name with no value takes the one in .env or the shell, and otherwise stays unset.
# The image fixes SPGP_HOST, SPGP_PORT and SPGP_DATA_DIR, and only the API gets the keys.
x-settings: &settings
  SPGP_DATABASE_URL: ${SPGP_DATABASE_URL:-postgresql://spgp@postgres/spgp}
  # Apart from the URL, so that it may hold any character.
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD to a secret of your own}
  # The API's container leaves training to the workers' containers.
  SPGP_TRAIN_WORKERS: ${SPGP_TRAIN_WORKERS:-0}
  # Containers cannot see each other's load: keep workers x threads within the host's cores.
  SPGP_TRAIN_THREADS: ${SPGP_TRAIN_THREADS:-2}
  SPGP_API_WORKERS:
  SPGP_TRAIN_NICENESS:
  SPGP_SHUTDOWN_SECONDS:
  SPGP_LOG_LEVEL:
  SPGP_KEEP_ROWS:
  SPGP_SOURCES:
  SPGP_SOURCE_SAMPLE_ROWS:
  SPGP_DASK_ADDRESS:
  SPGP_ALLOW_UNAUTHENTICATED:
  SPGP_ALLOWED_HOSTS:
  SPGP_ALLOWED_ORIGINS:
  SPGP_MAX_UPLOAD_BYTES:
  SPGP_MAX_PREDICT_BYTES:
  SPGP_MAX_MODEL_BYTES:
  SPGP_MAX_COLUMNS:
  SPGP_MAX_INPUTS:
  SPGP_MAX_PSEUDO_INPUTS:
  SPGP_MAX_EXACT_ROWS:
  SPGP_MAX_JOINT_ROWS:
  SPGP_MAX_REPLY_VALUES:
  SPGP_MAX_WORK_SECONDS:
  SPGP_MAX_QUEUED_JOBS:
  SPGP_MODEL_CACHE_BYTES:
  SPGP_HEARTBEAT_SECONDS:
  SPGP_TAKEOVER_SECONDS:
  SPGP_ABANDONED_UPLOAD_SECONDS:
  SPGP_JOB_RETENTION_SECONDS:

x-s3: &s3
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_REGION:
  AWS_ENDPOINT_URL:

# Dask runs the code of whoever reaches it: publish no port, and let only workers on its network.
x-dask: &dask
  build: .
  init: true
  restart: unless-stopped
  profiles: [dask]
  networks: [cluster]
  entrypoint: [dask]
  healthcheck:
    disable: true

services:
  api:
    <<: *spgp
    command: [serve]
    environment:
      <<: *settings
      SPGP_API_KEY: ${SPGP_API_KEY:?set SPGP_API_KEY to a secret of your own}
      SPGP_PREDICT_KEY:
    ports:
      - "${SPGP_PORT:-8000}:8000"

  worker:
    <<: *spgp
    command: [worker]
    networks: [default, cluster]
    environment:
      <<: [*settings, *s3]
    # When the host is busy, predictions come first.
    cpu_shares: 64
    healthcheck:
      disable: true

  dask-scheduler:
    <<: *dask
    command: [scheduler, --no-dashboard]

  dask-worker:
    <<: *dask
    command: [worker, "tcp://dask-scheduler:8786", --nthreads, "1", --no-dashboard]
    environment:
      <<: *s3
      POLARS_MAX_THREADS: "1"
      # Dask's default gives freed arrays back to the system, and each page of the next one faults.
      MALLOC_MMAP_THRESHOLD_: "33554432"
      MALLOC_TRIM_THRESHOLD_: "67108864"
    volumes: *source-folder
    cpu_shares: 64

  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: spgp
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD to a secret of your own}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, spgp]
      interval: 2s
      retries: 30

networks:
  cluster:

volumes:
  database:
  sources:
