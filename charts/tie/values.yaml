# False installs nothing, as for a parent chart's `condition: tie.enabled`.
enabled: true

image:
  # The image built from the Dockerfile. The operator and the sidecars both run it.
  repository: tie-scheduler
  # Empty means the chart's appVersion.
  tag: ""
  # The tag of the build with torch, for predictors with their own encoder. Empty means the tag above and `-torch`.
  torchTag: ""
  # When the operator's own pods pull it.
  pullPolicy: IfNotPresent

# Pull secrets for the operator's own pods, as a list of {name}.
imagePullSecrets: []

engine:
  # vLLM's image, for a TIEInference that names none.
  image: vllm/vllm-openai:v0.32.0
  # The same, where engine.gpus is 0.
  cpuImage: vllm/vllm-openai-cpu:v0.32.0
  # The same, by GPU resource. While `image` is the stock one, AMD and Intel get its ROCm and XPU builds.
  images: {}

router:
  # Envoy's image, for a TIEInference with a router. It must have bash, so not the distroless one.
  envoyImage: envoyproxy/envoy:v1.40.2

# The namespaces to serve, which must exist. Empty means all.
watchNamespaces: []

gpuBudget:
  # The GPUs that all TIEInferences share, by resource name, such as {nvidia.com/gpu: 16}.
  limits: {}
  # For a resource with no limit, share what the nodes have. This needs the right to list nodes.
  fromNodes: true

crd:
  # Install and upgrade the CRD with this release. It is kept on uninstall.
  install: true

monitoring:
  # Add a PodMonitor for the operator and the alert rules, if the cluster has those kinds.
  prometheus: false
  # Labels by which your Prometheus selects PodMonitors and PrometheusRules.
  labels: {}
  # Add the dashboard, as a ConfigMap labelled for Grafana's sidecar.
  grafana: false

# Operator pods. One leads, and the others stand by.
replicas: 2

# CPU and memory for each operator pod.
resources:
  requests: {cpu: 100m, memory: 192Mi}
  limits: {memory: 512Mi}

# The operator's objects are named after the release and this. Empty means `operator`.
nameOverride: ""
# Their whole name instead.
fullnameOverride: ""
# More labels for the chart's objects, apart from the CRD.
commonLabels: {}

serviceAccount:
  # Create the operator's ServiceAccount.
  create: true
  # Its name. Empty means the operator's.
  name: ""
  # Its annotations.
  annotations: {}

rbac:
  # Create the operator's roles and bindings.
  create: true

podDisruptionBudget:
  # Let only one operator pod be evicted at a time.
  enabled: false

# More labels for the operator's pods.
podLabels: {}
# Annotations for the operator's pods.
podAnnotations: {}
# The nodes that the operator may run on.
nodeSelector: {}
# Taints that the operator tolerates.
tolerations: []
# The operator's PriorityClass.
priorityClassName: ""
# The affinity of the operator's pods.
affinity: {}
# Empty spreads the operator's pods over nodes where it can.
topologySpreadConstraints: []
# Merged over the pod's security context, which meets the restricted standard.
podSecurityContext: {}
# The same for the container.
securityContext: {}
# Environment variables for the operator.
extraEnv: []
# Volumes for the operator's pods.
extraVolumes: []
# Mounts for the operator's container.
extraVolumeMounts: []
