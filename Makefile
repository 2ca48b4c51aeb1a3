PYTHON ?= python3
BIN := .venv/bin
UV_VERSION := 0.13.15
# Generated code refuses a runtime older than its generator, so the generator stays at the floor.
PROTOC := $(BIN)/uv run --no-project --isolated --python $(BIN)/python --with grpcio-tools==1.63.2 \
	--with 'setuptools<80' python -m grpc_tools.protoc -Iproto --python_out=proto --pyi_out=proto
# One more than CI's two cores, because a test of the cluster or the router mostly waits.
WORKERS ?= 3
PYTEST := $(BIN)/pytest --numprocesses $(WORKERS) --dist loadgroup --no-loadscope-reorder

export HF_HUB_DISABLE_TELEMETRY := 1
export TIE_ENCODER ?= $(CURDIR)/.cache/models/encoder
# Every vLLM process would compile its thousands of modules again.
unexport PYTHONDONTWRITEBYTECODE

.DEFAULT_GOAL := help
.PHONY: help setup demo test test-quick lint proto pin

help: ## list the targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | expand -t 20

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv==$(UV_VERSION)

.venv/installed: pyproject.toml constraints.txt overrides.txt | $(BIN)/uv
	$(BIN)/uv pip install --python $(BIN)/python --constraint constraints.txt \
		--override overrides.txt --group dev --editable '.[train,operator,router]'
	touch $@

setup: .venv/installed ## install into .venv; fetch models and data into .cache
	@$(BIN)/python scripts/fetch_encoders.py .cache/models/encoder $(ENCODERS)
	@$(BIN)/python scripts/fetch_assets.py

demo: setup test-data ## send bursts to real vLLM without TIE and with it; MODEL is a hub name or folder
	$(BIN)/python -m benchmarks.real.demo $(if $(MODEL),"$$MODEL")

test: setup test-data cluster-setup ## run every test, WORKERS folders at a time
	$(PYTEST) --durations 60

test-quick: setup programs ## the tests that need no vLLM, cluster or training
	$(PYTEST) -m "not slow"

lint: .venv/installed ## ruff, strict mypy, import layers and the proto's style
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint proto

proto: $(BIN)/uv ## regenerate the protocol's Python code
	$(PROTOC) --grpc_python_out=proto proto/tie_proto/v1/scheduler.proto
	$(PROTOC) proto/tie_proto/v1/ext_proc.proto

pin: $(BIN)/uv ## rewrite constraints.txt after a change to the dependencies
	$(BIN)/uv pip compile --quiet --python $(BIN)/python --no-header --no-annotate --all-extras \
		--group dev --override overrides.txt --output-file constraints.txt pyproject.toml

-include benchmarks/benchmarks.mk
-include benchmarks/router.mk
-include scripts/predictor.mk
-include tests/cluster/cluster.mk
-include tests/fuzz/fuzz.mk
