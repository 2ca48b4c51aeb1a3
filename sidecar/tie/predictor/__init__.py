"""From a prompt's text to a distribution of its answer's length.

May use torch and transformers, read and write predictor folders, and ask the hub for models.
Knows nothing of queues, gRPC or users' data files, and never stores or logs a prompt.
"""
