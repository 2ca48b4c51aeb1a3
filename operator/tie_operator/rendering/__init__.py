"""What a TIEInference becomes. Pure: no client, no clock.

Start at `_objects`. The model's `_pod` joins `_engine` and `_sidecar`, under the user's `_overlay`,
and `_revision` keeps it unchanged through an upgrade. `_adapters` adds LoRA, and `_groups` several
nodes. `_router`, `_router_pod` and `_gateway` add the router's objects. `_render` does the same
from YAML, for `tie render`.
"""
