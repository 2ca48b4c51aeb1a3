# Each replica spans two machines of eight GPUs, and serves a LoRA adapter. It needs LeaderWorkerSet.
apiVersion: serving.tie.dev/v1alpha1
kind: TIEInference
metadata:
  name: large
spec:
  model:
    name: Qwen/Qwen3-235B-A22B
    servedName: qwen
    aliases: [default]
    # Both claims must be ReadWriteMany, since pods on several machines use them.
    cacheClaim: {name: models, path: cache}
    adapters:
      - {name: sql, claim: {name: adapters, path: sql}}
  engine:
    gpus: 8
    nodes: 2
    extraArgs: [--max-loras=4, --max-lora-rank=64]
  predictor:
    stateClaim: {name: models, path: learned}
