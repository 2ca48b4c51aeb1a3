"""Keeps conversations from evicting each other's contexts, by admitting only as many as fit.

`_recognition` tells which conversation a request continues, and `_returns` learns how long an idle
one is worth keeping. `_protection` decides which are in play, and adds them up with `_footprint`.
`_rotation` says when a held turn has waited long enough to displace one of them.
"""
