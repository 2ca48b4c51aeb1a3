"""Write the second stage of the shipped predictor's training, one file for each fold.

Usage: python -m scripts.public_mix ANSWERS PREDICTOR

Models differ in how long they answer, and one server has one model. So each model's lengths in each
set are scaled to the level that PREDICTOR expects there, and the sets teach only an order. Each
fold also has its share of ShareGPT, so that English chat is not forgotten.
"""

import json
import random
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from scripts.public_answers import CACHE, FOLDS, by_model
from tie._atomic import write_atomically
from tie.predictor._predictor import Predictor

_PROMPTS_PER_SET = 600
_LEVEL_PROMPTS = 100
#: One row in so many of each file goes to a fold.
_SHAREGPT = {"train": 2, "train-later": 40, "train-stated": 4}
#: Its prompts are those of ja_shaberi.
_SKIPPED = "thinking_ja"


def main() -> None:
    folder, predictor = Path(sys.argv[1]), Predictor.load(sys.argv[2])
    for number, (fold, names) in enumerate(FOLDS.items()):
        rows = [
            row for name in names if name != _SKIPPED for row in _scaled(folder, name, predictor)
        ]
        lines = "".join(f"{json.dumps(row)}\n" for row in rows)
        for name, every in _SHAREGPT.items():
            with (CACHE / f"data/{name}.jsonl").open() as file:
                lines += "".join(islice(file, number, None, every))
        write_atomically(CACHE / f"data/mix-{fold}.jsonl", lines.encode())


def _scaled(folder: Path, name: str, predictor: Predictor) -> Iterator[dict[str, object]]:
    models = by_model(folder, name)
    prompts = sorted({row.prompt for rows in models.values() for row in rows})
    random.Random(0).shuffle(prompts)
    chosen = set(prompts[:_PROMPTS_PER_SET])
    level = np.exp(np.median(predictor.predict_many(prompts[:_LEVEL_PROMPTS])[0]))
    for rows in models.values():
        scale = level / np.median([row.length or 1 for row in rows])
        for row in rows:
            if row.prompt in chosen:
                yield {"prompt": row.prompt, "length": max(1, round(scale * (row.length or 1)))}


if __name__ == "__main__":
    main()
