"""What a TIEInference's objects say about it. Pure: no client, no clock.

`_conditions` builds the status from the `_states` of its pods, the causes in `_failures` and
`_evictions`, and whether its `_rollout` is stuck. `_groups` counts replicas of several nodes, and
`_adapters` says which LoRA adapters are served.
"""
