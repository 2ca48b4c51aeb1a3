"""Version 1. Regenerate with `make proto`."""
