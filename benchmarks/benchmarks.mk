# A target for each published figure.

BASELINES := $(addprefix .cache/predictors/,log-t ssjf ltr)
FOLDS := $(addprefix .cache/predictors/fold-,a/manifest.json b/manifest.json)

TRACE_FOLDER = "$${TRACES:?name a folder of traces: TRACES=DIR}"
TRACE_FILES = $(if $(TRACES),$(wildcard $(TRACES)/*),$(error name a folder of traces: TRACES=DIR))

.PHONY: soak baselines predictor-report
.PHONY: bench-objectives bench-objectives-emulated bench-overload bench-agents bench-agents-emulated
.PHONY: bench-simulator bench-traces bench-autoscale
.PHONY: bench-learning
.PHONY: bench-overhead bench-micro bench-paper bench-operator

soak: setup data ## 250,000 requests through the router to two emulated GPUs, under 500 faults
	$(BIN)/python -m benchmarks.real.soak

bench-objectives: setup data ## simulate the capacity at an objective, on the traces in TRACES
	$(BIN)/python -m benchmarks.simulated.objectives $(TRACE_FOLDER)

bench-objectives-emulated: setup data ## then try each capacity on the emulated GPU
	$(BIN)/python -m benchmarks.real.objectives $(TRACE_FOLDER)

bench-overload: setup data ## then simulate chat beside batch work, and minutes of overload
	$(BIN)/python -m benchmarks.simulated.overload $(TRACE_FOLDER)

bench-agents: setup data ## simulate agents with cache protection
	$(BIN)/python -m benchmarks.simulated.agents $(TRACE_FOLDER)

bench-agents-emulated: setup ## the same on real vLLM: the emulated GPU, and the CPU build
	for workload in synthetic unattended cpu; do \
		$(BIN)/python -m benchmarks.real.agents $(TRACE_FOLDER) $$workload || exit; done

bench-simulator: setup ## hold the simulator and the fitted step costs against real vLLM
	$(BIN)/python -m benchmarks.real.simulator_validation $(TRACE_FOLDER)
	$(BIN)/python -m benchmarks.real.simulator_validation $(TRACE_FOLDER) --cpu

bench-traces: setup data ## simulate the order alone against shortest-uncached
	$(BIN)/python -m benchmarks.simulated.traces $(TRACE_FOLDER)

bench-autoscale: setup ## simulate the autoscaler and its rivals on the traces in TRACES
	$(BIN)/tie bench autoscale $(addprefix --trace=,$(filter-out %.xz,$(TRACE_FILES)))

bench-overhead: setup data ## what TIE costs a request that finds no queue
	$(BIN)/python -m benchmarks.overhead.sidecar

bench-micro: setup data ## what TIE's own parts cost
	$(BIN)/tie bench micro .cache/data/test.jsonl

bench-paper: setup baselines ## the paper's experiments, simulated
	$(BIN)/python -m benchmarks.paper

bench-operator: setup cluster-setup ## reconcile 200 TIEInferences on a real control plane
	$(BIN)/pytest -q benchmarks/overhead/cluster

bench-learning: setup $(FOLDS) ## the predictor before and after learning, on each set in ANSWERS
	$(BIN)/python -m benchmarks.predictor.learning $(ANSWER_SETS)

baselines: $(BASELINES:=/manifest.json) ## train log-t and its rivals on equal terms

.cache/predictors/%/manifest.json: | data
	$(TRAIN) $(DATA)/train.jsonl --recipe $(subst log-t,likelihood,$*) --epochs 1 --out $(@D)

predictor-report: data ## measure the shipped predictor on the test split
	$(BIN)/tie evaluate $(DATA)/test.jsonl --plot docs/images/calibration.png
	$(BIN)/python -m benchmarks.predictor.report

.PHONY: bench-gpu-runs
bench-gpu-runs: setup ## hold the simulator against the runs on real GPUs in the folder RUNS
	$(BIN)/python -m benchmarks.simulated.gpu_runs "$${RUNS:?name a folder of runs: RUNS=DIR}"
