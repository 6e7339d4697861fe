image:
  # Build it from deploy/Dockerfile, and push it to your registry.
  repository: dragoman
  # Left empty, the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# More than one needs config.cluster.url.
replicas: 1

# dragoman.yaml. It needs upstreams and auth. The chart sets listen, data and timeouts.drain.
config: {}
#  upstreams:
#    - {name: legacy, dialect: hermes, url: "http://hermes:8787", password: "${HERMES_PASSWORD}"}
#  auth:
#    tokens: [{token: "${ALICE_TOKEN}", tenant: acme, user: alice}]
#  storage: {url: "${DATABASE_URL}"}
#  cluster: {url: "nats://nats:4222"}
#  mappings: [acme.yaml]

# Files beside dragoman.yaml, such as mapping tables: name to text.
files: {}

secrets:
  # Variables for the configuration's ${NAME}s. The chart puts them in a Secret.
  values: {}
  # A Secret of yours whose keys become variables.
  existing: ""
  # A Secret of yours whose keys become files in /etc/dragoman-secrets: certificates, NATS credentials.
  files: ""

drain:
  # How long a stopping pod works on as usual, until the Service has dropped it. Needs Kubernetes 1.30; 0 turns it off.
  delaySeconds: 5
  # How long live runs then get to finish.
  seconds: 25

# SQLite's volume. It is not made if config.storage.url or config.cluster.url is set.
persistence:
  size: 10Gi
  storageClass: ""

service:
  type: ClusterIP
  port: 8080
  # ClientIP if clients use Socket.IO polling.
  sessionAffinity: None

disruptionBudget:
  maxUnavailable: 1

resources:
  requests: {cpu: 100m, memory: 128Mi}
  limits: {memory: 1Gi}

podAnnotations:
  prometheus.io/scrape: "true"
  prometheus.io/port: "8080"

nodeSelector: {}
tolerations: []
