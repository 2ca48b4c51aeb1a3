# A target for each published figure.

BASELINES := $(addprefix .cache/predictors/,log-t ssjf ltr)
FOLDS := $(addprefix .cache/predictors/fold-,a/manifest.json b/manifest.json)

TRACE_FILES = $(if $(TRACES),$(wildcard $(TRACES)/*),$(error name a folder of traces: TRACES=DIR))

.PHONY: soak baselines predictor-report
.PHONY: bench-prompts bench-chats bench-traces bench-autoscale
.PHONY: bench-learning
.PHONY: bench-real bench-overhead bench-micro bench-paper bench-operator

soak: setup data ## 250,000 requests through the router to two emulated GPUs, under 500 faults
	$(BIN)/python -m benchmarks.real.soak

bench-real: setup data ## each policy on real vLLM, and the simulator held against it
	$(BIN)/python -m benchmarks.real.bursts

bench-prompts: setup data ## the same where reading prompts is most of the work
	$(BIN)/python -m benchmarks.real.long_prompts

bench-chats: setup ## multi-turn chats on real vLLM with the prefix cache on
	$(BIN)/python -m benchmarks.real.chats

bench-traces: setup ## simulate the traces in the folder TRACES against shortest-prompt
	$(BIN)/python -m benchmarks.simulated.traces $(TRACE_FILES)

bench-autoscale: setup ## simulate the autoscaler and its rivals, also on the traces in TRACES
	$(BIN)/tie bench autoscale $(addprefix --scenario=,step daily bursts shift) \
		$(addprefix --trace=,$(TRACE_FILES)) --plot docs/images/autoscale.png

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
