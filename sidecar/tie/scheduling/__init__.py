"""The log-t, costs, scores, the queue and the pressure: the only copy of each rule.

The sidecar and the simulator both run them. Pure: no I/O, no torch, and the time is passed in.
"""
