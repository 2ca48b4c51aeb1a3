# Scaling by KEDA on TIE's pressure metric. The TIEInference sets neither autoscaling nor replicas,
# so the count has one owner and applying this file again leaves it alone.
apiVersion: serving.tie.dev/v1alpha1
kind: TIEInference
metadata:
  name: smollm
  namespace: default
spec:
  model:
    name: HuggingFaceTB/SmolLM2-135M-Instruct
  podMonitor: {}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: smollm
  namespace: default
spec:
  scaleTargetRef:
    apiVersion: serving.tie.dev/v1alpha1
    kind: TIEInference
    name: smollm
  minReplicaCount: 1
  maxReplicaCount: 8
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus-operated.monitoring.svc:9090
        query: sum(tie_queue_seconds{namespace="default", inference="smollm"})
        threshold: "5" # seconds of queue for each replica
        ignoreNullValues: "false" # No reading is not an empty queue.
