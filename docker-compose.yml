# Needs POSTGRES_PASSWORD and REDIS_PASSWORD, in the environment or in .env: see docs/operating.md.
name: smallarea

x-smallarea: &smallarea
  build: .
  init: true
  restart: unless-stopped
  env_file:
    - path: .env
      required: false
  environment:
    SMALLAREA_DATABASE_URL: postgresql://smallarea:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}@postgres/smallarea
    SMALLAREA_BROKER_URL: redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD}@redis/0
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

services:
  migrate:
    <<: *smallarea
    command: ["migrate"]
    restart: "no"
    healthcheck:
      disable: true
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *smallarea
    command: ["api", "--host", "0.0.0.0"]
    ports:
      - "127.0.0.1:8000:8000"
    volumes:
      - uploads:/data

  worker:
    <<: *smallarea
    command: ["worker"]
    stop_grace_period: 30s
    healthcheck:
      # A worker touches this file every few seconds while it takes messages.
      test: ["CMD-SHELL", "find /data/worker-alive -mmin -1 | grep -q ."]
      interval: 20s
      start_period: 40s

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: smallarea
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "smallarea"]
      interval: 5s
      retries: 12

  redis:
    image: redis:7
    restart: unless-stopped
    command: ["redis-server", "--appendonly", "yes", "--requirepass", "${REDIS_PASSWORD:?set REDIS_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set REDIS_PASSWORD}
    volumes:
      - redis:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s
      retries: 12

volumes:
  postgres:
  redis:
  uploads:
