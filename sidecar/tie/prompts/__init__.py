"""A request or a chat template, to turns and cues. No torch, no I/O, and no prompt is kept."""
