# One queue for all replicas, and none at all after ten idle minutes.
apiVersion: serving.tie.dev/v1alpha1
kind: TIEInference
metadata:
  name: smollm
spec:
  model:
    name: HuggingFaceTB/SmolLM2-135M-Instruct
  router:
    timeoutSeconds: 900 # The first request waits for the model to load.
  autoscaling:
    minReplicas: 0
    maxReplicas: 4
    scaleDownSeconds: 600
