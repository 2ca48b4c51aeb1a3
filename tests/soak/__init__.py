"""Real vLLM under load while its sidecar is abused. `make soak` runs the long version."""
