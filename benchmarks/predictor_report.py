"""Measure a predictor on the ShareGPT test split: kinds of prompt, templates, online learning.

Usage: predictor_report.py [PREDICTOR]
"""

import hashlib
import random
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from scipy import stats

from benchmarks import adaptation
from tie.files._examples import Example, gather
from tie.files._reader import read_rows
from tie.predictor._predictor import Prediction, Predictor
from tie.prompts._stated import stated_tokens
from tie.training._tokens import token_counter

CACHE = Path(__file__).parent.parent / ".cache"
LATER_TURNS = 5500
ONLINE_REQUESTS = 2000
JUDGING_REQUESTS = 2000
SEEDS = 3
TEMPLATES = {
    "ChatML": "<|im_start|>system\n{0}<|im_end|>\n<|im_start|>user\n{1}<|im_end|>\n"
    "<|im_start|>assistant\n",
    "Llama 3": "<|begin_of_text|><|start_header_id|>system<|end_header_id|>\n\n{0}<|eot_id|>"
    "<|start_header_id|>user<|end_header_id|>\n\n{1}<|eot_id|>"
    "<|start_header_id|>assistant<|end_header_id|>\n\n",
    "Mistral": "<s>[INST] {0}\n\n{1}[/INST]",
}
_COMPOSING = re.compile(r"\b(write|create|generate|make|give|list)\b", re.IGNORECASE)
# Each shift is the factor by which the answer to a message changes in length.
SHIFTS: dict[str, Callable[[str], float]] = {
    "none": lambda _: 1,
    "all answers 3× as long": lambda _: 3,
    "all answers a quarter as long": lambda _: 1 / 4,
    "requests to compose get a sixth": lambda text: 1 / 6 if _COMPOSING.search(text) else 1,
}


def main() -> None:
    predictor = Predictor.load(sys.argv[1] if len(sys.argv) > 1 else None)
    openings = gather(read_rows(CACHE / "data/test.jsonl"))
    later = gather(read_rows(CACHE / "data/test-later.jsonl"))
    later = random.Random(0).sample(later, LATER_TURNS)
    first, rest = (predict(predictor, [e.row.prompt for e in part]) for part in (openings, later))

    print("| prompts | count | τ | within P90 |\n|---|---|---|---|")
    everything, mixed = [*openings, *later], join([first, rest])
    messages = [example.row.turns[-1].text for example in everything]
    slices = {
        "opening prompts": [index < len(openings) for index in range(len(everything))],
        "later turns": [index >= len(openings) for index in range(len(everything))],
        "with a stated length": [stated_tokens(text) is not None for text in messages],
        "in a non-Latin script": [is_non_latin(text) for text in messages],
    }
    for name, chosen in slices.items():
        examples = [example for example, keep in zip(everything, chosen, strict=True) if keep]
        print_quality(name, Prediction._make(column[chosen] for column in mixed), examples)
    alone = predict(predictor, messages[len(openings) :][:2000])
    print_quality("later turns, history removed", alone, later[:2000])
    system = system_prompt()
    for name, template in TEMPLATES.items():
        texts = [template.format(system, example.row.prompt) for example in openings]
        print_quality(f"opening prompts in {name}", predict(predictor, texts), openings)

    print("\n| shift | measure | before | online | retrained | gap regained |\n" + "|---" * 6 + "|")
    for name, factor in SHIFTS.items():
        lengths = [
            e.lengths[0] * factor(text) for e, text in zip(everything, messages, strict=True)
        ]
        print_adaptation(name, predictor, everything, torch.from_numpy(mixed.features), lengths)


def predict(predictor: Predictor, texts: Sequence[str]) -> Prediction:
    return join([predictor.predict(texts[at : at + 32]) for at in range(0, len(texts), 32)])


def join(parts: Sequence[Prediction]) -> Prediction:
    return Prediction(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def is_non_latin(text: str) -> bool:
    return sum(character.isalpha() and character > "\u036f" for character in text) > len(text) / 5


def system_prompt() -> str:
    """A thousand tokens of "act as" prompts from the training side."""
    count_tokens = token_counter(str(CACHE / "models/chat"))
    personas = (row.prompt for row in read_rows(CACHE / "data/train.jsonl"))
    text = ""
    while count_tokens(text) < 1000:
        text += next(p for p in personas if p.startswith("I want you to act") and len(p) < 600)
        text += "\n\n"
    return text.strip()


def print_quality(name: str, predicted: Prediction, examples: Sequence[Example]) -> None:
    lengths = np.array([example.lengths[0] for example in examples])
    tau = stats.kendalltau(predicted.mu, lengths).statistic
    p90 = np.exp(predicted.mu + predicted.sigma * stats.t.ppf(0.9, predicted.nu))
    print(f"| {name} | {len(lengths):,} | {tau:.3f} | {np.mean(lengths <= p90):.1%} |", flush=True)


def print_adaptation(
    name: str,
    predictor: Predictor,
    examples: Sequence[Example],
    features: torch.Tensor,
    lengths: Sequence[float],
) -> None:
    """Retraining sees every row that is not kept for judging; online learning, 2,000 of them."""
    traffic = adaptation.observations(features, lengths, predictor.horizon)
    # Sorted by conversation, so that those used for judging are new to both learners.
    chats = [hashlib.sha256(example.opening.encode()).digest() for example in examples]
    order = torch.tensor(sorted(range(len(chats)), key=chats.__getitem__))
    judging, rest = adaptation.select(traffic, order[:JUDGING_REQUESTS]), order[JUDGING_REQUESTS:]
    learned = []
    for seed in range(SEEDS):
        torch.manual_seed(seed)
        stream = adaptation.select(traffic, rest[torch.randperm(len(rest))[:ONLINE_REQUESTS]])
        learned.append(adaptation.quality(adaptation.learn_online(predictor, stream), judging))
    retrained = adaptation.retrain(predictor.heads, adaptation.select(traffic, rest))
    for measure, before, online, best in zip(
        ("log-likelihood", "τ"),
        adaptation.quality(predictor.heads, judging),
        np.transpose(learned),
        adaptation.quality(retrained, judging),
        strict=True,
    ):
        regained = (online - before) / (best - before) if best - before > 0.02 else None
        share = (
            "no gap" if regained is None else f"{regained.mean():.0%} (least {min(regained):.0%})"
        )
        print(f"| {name} | {measure} | {before:.3f} | {online.mean():.3f} | {best:.3f} | {share} |")


if __name__ == "__main__":
    main()
