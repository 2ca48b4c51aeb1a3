"""The vLLM plug-in and entrypoint: the only code that imports vllm.

`__main__` runs `vllm serve` with `_scheduler`, which puts `_waiting_queue` in place of vLLM's own.
The step loop notes each change in `_request_tracker`. Off that loop, `_link` keeps a `_stream` to
the sidecar, sends it what `_reporter` makes of those changes, and stores the picks that come back.
`_pacer` sets a step's budget by the same advice. `_objectives`, `_key`, `_stop`, `_drain` and
`_adapters` are middleware for the API server. `_group` joins the pods of one replica.

It is copied into the stock vLLM image, so it may use nothing that vLLM does not already need.
"""
