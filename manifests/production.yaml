# A gated model behind an API key, autoscaled and monitored. It expects the Secret and the claim:
#   kubectl create secret generic llama --from-literal=hf-token=... --from-literal=api-key=...
apiVersion: serving.tie.dev/v1alpha1
kind: TIEInference
metadata:
  name: llama
spec:
  model:
    name: meta-llama/Meta-Llama-3-8B-Instruct
    servedName: llama
    tokenSecret: {name: llama, key: hf-token}
    apiKeySecret: {name: llama, key: api-key}
    cacheClaim: {name: model-cache} # ReadWriteMany, since replicas land on several nodes
  engine:
    gpus: 1
    maxNumSeqs: 256
    maxModelLen: 8192
    extraArgs: [--gpu-memory-utilization=0.92]
    resources:
      requests: {cpu: 4, memory: 24Gi}
  scheduler:
    maxWaitSeconds: 120
  autoscaling:
    minReplicas: 2
    maxReplicas: 8
    targetQueueSeconds: 5
  networkPolicy:
    scrapers:
      - namespaceSelector:
          matchLabels: {kubernetes.io/metadata.name: monitoring}
  podMonitor: {}
  podTemplate:
    spec:
      nodeSelector: {nvidia.com/gpu.present: "true"}
