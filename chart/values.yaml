image:
  repository: registry.example.com/manticore-auth
  # The default is the chart's appVersion.
  tag: ""
  # sha256:..., which wins over the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# One replica writes, and the others stand by.
replicas: 1

# The namespaces to watch, each with a Role of its own. Empty means all, with a ClusterRole.
watchNamespaces: []

logLevel: info
# Write one JSON event for each change to standard output. Logs go to standard error.
auditLog: false
# More flags of `manticore-auth operator`, such as --timeout=30s.
extraArgs: []
extraEnv: []

# Where /healthz, /readyz and /metrics are served. On an IPv6 pod network the address is "[::]".
listen:
  address: 0.0.0.0
  port: 9464

crds:
  # They are upgraded with the chart, and stay when it is uninstalled. Turn this off in a second release,
  # or if you applied them yourself.
  install: true

# They make the API server refuse a resource that has a mistake. They need Kubernetes 1.30, and hold for the whole cluster.
admissionPolicies:
  # The default is true where the cluster has them and crds.install is true.
  enabled: null

serviceAccount:
  create: true
  # The default is the release's full name.
  name: ""
  annotations: {}

rbac:
  create: true
  # Where all namespaces are watched: let the built-in `edit` and `admin` roles write users, roles and grants, and `view` read all kinds.
  aggregate: true
  # With `watchNamespaces`: two ClusterRoles, which give no access to any other namespace. Without them, deleting a watched
  # namespace waits for ever for its users' finalizers, and `namespaceSelector` does not work.
  clusterRoles: true

resources:
  requests: {cpu: 50m, memory: 64Mi}
  limits: {memory: 384Mi}

# These two meet the `restricted` Pod Security Standard. The image's own user is not root.
podSecurityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}

podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: []

podDisruptionBudget:
  enabled: false

# These two need the Prometheus Operator's CRDs.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
alerts:
  enabled: false
  labels: {}

# A ConfigMap with a Grafana dashboard. The default label is the one that the sidecar of Grafana's chart looks for.
dashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}
