"""What `tie bench` measures. Nothing that serves may import this.

`_experiment` simulates a trace, and `_verdict` and `_recommendation` say what follows from it.
With an objective, `_capacity` searches for the highest rate and `_sizing` reports the GPUs needed.
`_live` sends a trace to real servers through `_client`, and `_local` starts such servers.
`_check` is the traffic for a user's own GPUs, and `_hardware` simulates GPUs by name. The `_micro`
modules time TIE's own parts, and `autoscale` compares scalers.
"""
