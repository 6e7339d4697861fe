# Three replicas on PostgreSQL and NATS, with one agent and one user.
replicas: 3
config:
  storage: {url: "${DATABASE_URL}"}
  cluster: {url: "nats://nats:4222"}
  mappings: [acme.yaml]
  upstreams:
    - {name: acme, dialect: acme, url: "http://acme:9000/chat"}
  auth:
    tokens: [{token: "${ALICE_TOKEN}", tenant: acme, user: alice}]
files:
  acme.yaml: |
    dialect: acme
    request:
      json: {q: $message, chat: $session}
    decode:
      - {frame: chunk, emit: text, set: {text: $part.body}}
      - {frame: bye, emit: done}
secrets:
  # kubectl create secret generic dragoman-tokens --from-literal=ALICE_TOKEN=... \
  #   --from-literal=DATABASE_URL=postgres://dragoman:...@postgres:5432/dragoman
  existing: dragoman-tokens
