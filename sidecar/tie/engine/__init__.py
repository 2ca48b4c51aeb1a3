"""The vLLM plug-in and entrypoint: the only code that imports vllm.

It is copied into the stock vLLM image, so it may use nothing that vLLM does not already need.
"""
