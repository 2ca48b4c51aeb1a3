"""A real control plane, and a node that runs its pods as processes, in a private network."""
