"""From a prompt's text to a distribution of its answer's length.

May use torch, transformers and ONNX Runtime, read and write predictor folders, and ask the hub.
Knows nothing of queues, gRPC or users' data files, and never stores or logs a prompt.
The shipped predictor is served without torch, so `_predictor` and what it imports must not need it.
"""
