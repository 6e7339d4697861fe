listen: 0.0.0.0:8080
cluster:
  url: nats://nats:4222
storage:
  url: postgres://dragoman:${DATABASE_PASSWORD}@postgres:5432/dragoman?sslmode=disable
upstreams:
  - {name: agent, dialect: hermes, url: "http://agent:8787"}
auth:
  tokens:
    - {token: "${CHAT_TOKEN}", user: demo}
