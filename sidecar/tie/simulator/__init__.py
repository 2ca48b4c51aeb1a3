"""One simulated engine, and fleets of it, on virtual time. Pure, and no torch."""
