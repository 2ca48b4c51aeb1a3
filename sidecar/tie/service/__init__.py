"""The sidecar process: gRPC, metrics and health around the queue and the predictor."""
