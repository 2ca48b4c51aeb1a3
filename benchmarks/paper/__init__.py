"""The paper's experiments, simulated."""
