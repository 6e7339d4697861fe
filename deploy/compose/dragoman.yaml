listen: 0.0.0.0:8080
cluster:
  url: nats://nats:4222
upstreams:
  - {name: agent, dialect: hermes, url: "http://agent:8787"}
auth:
  tokens:
    - {token: "${CHAT_TOKEN}", user: demo}
