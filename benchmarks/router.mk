# The figures of docs/router.md.

RIVAL := .cache/rivals/bin/vllm-router

.PHONY: bench-fleets bench-router bench-router-agents bench-picker bench-adapters

bench-fleets: setup data ## simulate the router against prefix affinity, on the folder TRACES
	$(BIN)/python -m benchmarks.simulated.fleets "$${TRACES:?name a folder of traces: TRACES=DIR}"

bench-router: setup data $(RIVAL) ## `tie router` against vllm-router, on chat and four emulated GPUs
	$(BIN)/python -m benchmarks.real.routers chat

bench-router-agents: setup data $(RIVAL) ## the same on agents that outgrow the caches
	$(BIN)/python -m benchmarks.real.routers agents

bench-adapters: setup data ## `tie router` against stock vLLM, on a backlog over many LoRA adapters
	$(BIN)/python -m benchmarks.real.adapters

bench-picker: setup data ## what Envoy and the picker cost, and how much they hold
	$(BIN)/python -m benchmarks.overhead.picker

$(RIVAL): | $(BIN)/uv
	$(BIN)/uv venv --clear --python $(BIN)/python .cache/rivals
	$(BIN)/uv pip install --python .cache/rivals vllm-router==0.1.17
