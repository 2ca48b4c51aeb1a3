"""The picker, which holds one queue for a model behind Envoy, and Envoy's configuration.

`_envoy` and all that it imports need only the standard library, because the operator runs them.
"""
