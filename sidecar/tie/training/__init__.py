"""Make a predictor for your own model: collect, fit, train, evaluate.

Reads users' files and calls the endpoint they name. Builds on `tie.predictor` and
`tie.scheduling`; knows nothing of the sidecar or of vLLM.
"""
