"""Make a predictor for your own model: collect, train, evaluate.

Calls the endpoint that the user names. Knows nothing of the sidecar or of vLLM.
"""
