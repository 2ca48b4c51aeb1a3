"""How many replicas each model gets. Pure: the clock is passed in, and nothing is Kubernetes.

`_allocator` runs one step. For each model, `_load` and `_demand` turn the reported `_pressure` into
a number of replicas, and `_scaler` steadies it, with `_bursts` and `_scale_to_zero`. Under an
objective, `_headroom` says how busy replicas may be. `_budget` then shares the GPUs
among the models.
"""
