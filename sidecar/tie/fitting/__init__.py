"""Families of length distributions, and how well they fit. Pure, and no torch."""
