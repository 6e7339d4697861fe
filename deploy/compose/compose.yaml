# Two replicas on PostgreSQL and NATS behind nginx, with a simulated agent to replace by yours.
#
#   export CHAT_TOKEN=$(openssl rand -hex 16) DATABASE_PASSWORD=$(openssl rand -hex 16)
#   docker compose -f deploy/compose/compose.yaml up --build
name: dragoman

x-dragoman: &dragoman
  build: {context: ../.., dockerfile: deploy/Dockerfile}
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped

x-replica: &replica
  <<: *dragoman
  command: [serve, --config, /etc/dragoman/dragoman.yaml]
  environment:
    CHAT_TOKEN: ${CHAT_TOKEN:?set CHAT_TOKEN to the bearer token that clients will send}
    DATABASE_PASSWORD: &password ${DATABASE_PASSWORD:?set DATABASE_PASSWORD to letters and digits, and keep it for later starts}
  volumes: ["./dragoman.yaml:/etc/dragoman/dragoman.yaml:ro"]
  stop_grace_period: 35s
  depends_on:
    postgres: {condition: service_healthy}
    nats: {condition: service_healthy}
    agent: {condition: service_started}

services:
  dragoman-1: *replica
  dragoman-2: *replica

  agent:
    <<: *dragoman
    command: [mock, --dialect, hermes, --listen, "0.0.0.0:8787"]

  postgres:
    image: postgres:17-alpine
    environment: {POSTGRES_USER: dragoman, POSTGRES_PASSWORD: *password, POSTGRES_INITDB_ARGS: --data-checksums}
    volumes: ["postgres:/var/lib/postgresql/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, dragoman]
      interval: 2s
      retries: 30

  # It only carries messages between the replicas, and stores nothing.
  nats:
    image: nats:2.15-alpine
    command: [--http_port, "8222"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:8222/healthz"]
      interval: 2s
      retries: 15

  nginx:
    image: nginx:stable-alpine
    ports: ["127.0.0.1:8080:8000"]
    volumes:
      - ../nginx.conf:/etc/nginx/conf.d/default.conf:ro
      - ./replicas.conf:/etc/nginx/dragoman-replicas.conf:ro
    restart: unless-stopped
    depends_on: [dragoman-1, dragoman-2]

volumes:
  postgres:
