"""Encoders small enough to train in a second, and traffic whose lengths one word decides."""

import json
import random
from pathlib import Path

import torch
import transformers

FORMAT_1 = Path(__file__).with_name("format1")
BERT = FORMAT_1 / "encoder"
MEDIANS = {"name": 8, "explain": 80, "write": 600}
TOPICS = ["cats", "rain", "maps", "tea", "ships", "salt", "owls", "ice", "jazz", "moss"]


def save_deberta_v3(folder):
    """Random weights under the switches that set DeBERTa-v3 apart, with its kind of tokenizer."""
    config = transformers.DebertaV2Config(
        vocab_size=64,
        hidden_size=16,
        num_hidden_layers=1,
        num_attention_heads=2,
        intermediate_size=32,
        relative_attention=True,
        position_buckets=16,
        pos_att_type=["p2c", "c2p"],
        position_biased_input=False,
        norm_rel_ebd="layer_norm",
        share_att_key=True,
        type_vocab_size=0,
    )
    torch.manual_seed(0)
    transformers.DebertaV2Model(config).save_pretrained(folder)
    pieces = ["[PAD]", "[CLS]", "[SEP]", "[UNK]", "[MASK]"]
    pieces += [f"\u2581{word}" for word in (*MEDIANS, *TOPICS)]
    vocabulary = [(piece, -1.0) for piece in pieces]
    transformers.DebertaV2Tokenizer(vocab=vocabulary, unk_id=3).save_pretrained(folder)
    return folder


def traffic(count, *, seed=0, sigma=0.3, limit=None, medians=MEDIANS):
    rng = random.Random(seed)
    rows = []
    for _ in range(count):
        verb = rng.choice(list(medians))
        length = max(1, round(medians[verb] * rng.lognormvariate(0, sigma)))
        row = {"prompt": " ".join([verb, *rng.choices(TOPICS, k=4)]), "length": length}
        if limit:
            row |= {"length": min(length, limit), "censored": length >= limit}
        rows.append(row)
    return rows


def write_rows(path, rows):
    path.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    return path


def serve(predictor, learner, rows, every=25):
    features = predictor.predict([row["prompt"] for row in rows]).features
    for number, (vector, row) in enumerate(zip(features, rows, strict=True), 1):
        learner.observe(vector, row["length"], row.get("censored", False))
        if number % every == 0 or number == len(rows):
            learner.step()
