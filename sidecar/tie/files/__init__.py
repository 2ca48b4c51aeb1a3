"""Reading users' prompts, logs and traces. No torch, and nothing is written."""
