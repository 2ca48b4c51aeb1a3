"""A simulated fleet, scaled by the operator's own arithmetic or by its rivals."""
