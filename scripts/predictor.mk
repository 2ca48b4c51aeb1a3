# The data split, the shipped predictor, and the predictors that the benchmarks compare.

DATA := .cache/data
TRAIN := $(BIN)/tie train --validation $(DATA)/validation.jsonl
BASELINES := $(addprefix .cache/predictors/,log-t ssjf ltr log-normal free-nu)

.PHONY: data default-predictor baselines predictor-report chat-lengths

data: $(DATA)/train-later.jsonl ## write the ShareGPT split into .cache/data

$(DATA)/train-later.jsonl: | setup
	$(BIN)/python scripts/sharegpt_split.py

# Opening prompts are few, and the hardest to predict, so they are given three times.
default-predictor: data ## train the shipped predictor again (about 25 minutes of one core)
	$(TRAIN) $(DATA)/train.jsonl $(DATA)/train.jsonl $(DATA)/train.jsonl \
		$(DATA)/train-later.jsonl $(DATA)/train-stated.jsonl \
		--epochs 1 --out sidecar/tie/predictor/default

baselines: $(BASELINES:=/manifest.json) ## train log-t and its rivals on equal terms

.cache/predictors/%/manifest.json: | data
	$(TRAIN) $(DATA)/train.jsonl --recipe $(subst log-t,likelihood,$*) --epochs 1 --out $(@D)

predictor-report: data ## measure the shipped predictor and online learning on the test split
	$(BIN)/tie evaluate $(DATA)/test.jsonl --plot docs/images/calibration.png
	$(BIN)/python scripts/predictor_report.py

chat-lengths: data ## sample 20 answers to 40 prompts on real vLLM, and fit them
	$(BIN)/python scripts/chat_lengths.py
