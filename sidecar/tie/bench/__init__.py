"""Measurements: simulation, load replay and plots. Nothing that serves may import this."""
