"""The loops that join the pure packages to the cluster.

`_process` starts them. `_workqueue` feeds `_reconciler`, which writes a TIEInference's `_owned`
objects and its status. `_autoscaler` joins a `_snapshot` of the cache to what `_pressure_poller`
reads, and hands each decision to the reconciler. `_queueing_poller` finds out if requests wait,
and `_adapters` keeps each pod's LoRA list. `_workloads` moves replicas to and from groups.
"""
