"""The log-t, scores and the queue. Pure: no I/O, no torch, and the time is passed in."""
