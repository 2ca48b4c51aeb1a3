# The least that serves a model: one replica on one GPU. This model is small and needs no token.
apiVersion: serving.tie.dev/v1alpha1
kind: TIEInference
metadata:
  name: smollm
spec:
  model:
    name: HuggingFaceTB/SmolLM2-135M-Instruct
