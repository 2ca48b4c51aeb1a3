"""A simulated fleet, scaled by the operator's own arithmetic or by its rivals.

`_comparison` has `_run` take each of the `_scenarios` through each of the `_scalers`. `_objective`
does the same where there is an objective to hold.
"""
