# With no access to the hub: the model, and a predictor trained for it, come from one volume.
apiVersion: serving.tie.dev/v1alpha1
kind: TIEInference
metadata:
  name: qwen
spec:
  model:
    name: qwen-32b
    claim: {name: models, path: Qwen3-32B}
  predictor:
    claim: {name: models, path: predictors/qwen-32b}
  engine:
    gpus: 2
