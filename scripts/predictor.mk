# The data split, and the shipped predictor.

DATA := .cache/data
TRAIN := $(BIN)/tie train --validation $(DATA)/validation.jsonl

.PHONY: data default-predictor

data: $(DATA)/train-later.jsonl ## write the ShareGPT split into .cache/data

$(DATA)/train-later.jsonl: | setup
	$(BIN)/python scripts/sharegpt_split.py

# Opening prompts are few, and the hardest to predict, so they are given three times.
default-predictor: data ## train the shipped predictor again (about 25 minutes of one core)
	$(TRAIN) $(DATA)/train.jsonl $(DATA)/train.jsonl $(DATA)/train.jsonl \
		$(DATA)/train-later.jsonl $(DATA)/train-stated.jsonl \
		--epochs 1 --out sidecar/tie/predictor/default
