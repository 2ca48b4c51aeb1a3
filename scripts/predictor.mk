# The data split, the shipped predictor, and the predictors that the benchmarks compare.

DATA := .cache/data
TRAIN := $(BIN)/tie train --validation $(DATA)/validation.jsonl
BASELINES := $(addprefix .cache/predictors/,log-t ssjf ltr log-normal)

.PHONY: data default-predictor baselines

data: $(DATA)/train-later.jsonl ## write the ShareGPT split into .cache/data

$(DATA)/train-later.jsonl: | setup
	$(BIN)/python scripts/sharegpt_split.py

# Opening prompts are few, and the hardest to predict, so they are given three times.
default-predictor: data ## train the shipped predictor again (about 35 minutes of one core)
	$(TRAIN) $(DATA)/train.jsonl $(DATA)/train.jsonl $(DATA)/train.jsonl \
		$(DATA)/train-later.jsonl $(DATA)/train-stated.jsonl \
		--epochs 1 --out sidecar/tie/predictor/default

baselines: $(BASELINES:=/manifest.json) ## train log-t, SSJF, LTR and log-normal on equal terms

.cache/predictors/%/manifest.json: | data
	$(TRAIN) $(DATA)/train.jsonl --recipe $(subst log-t,likelihood,$*) --epochs 1 --out $(@D)
