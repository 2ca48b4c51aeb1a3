"""One queue for many pods: whose turn it is, which of their requests, and where it goes.

Start at `_shared_queue`. `_fair_shares` chooses the tenant, that tenant's planner chooses an
`_entry`, and `_placement` chooses the pod. `_pod` says whether one has room, with help from
`_sent_prefixes`, `_adapters` and `_ejection`, and `_tenancy` keeps objectives fair there. A sidecar
runs `_leases` to split its pod among pickers.
"""
