"""How many replicas each model gets. Pure: the clock is passed in, and nothing is Kubernetes."""
