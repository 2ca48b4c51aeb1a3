"""The whole path on real vLLM and a real chat model: collect, fit, train, serve."""

import importlib.util
import json

from tests.support.needs import need
from tests.support.waiting import eventually
from tie.bench._local import STOCK, Server, metric

PROMPTS = [
    "What is 2 + 2?",
    "Name a colour.",
    "Say hello.",
    "What is the capital of France?",
    "Write a long story about a lighthouse.",
    "Explain in detail how an engine works.",
]


def test_collect_fit_train_serve(tie, chat_model, encoder_dir, tmp_path, monkeypatch):
    need(importlib.util.find_spec("vllm"), "vLLM is not installed: run `make setup`")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    prompts, lengths, fits, predictor = (
        tmp_path / name for name in ("p.txt", "l", "f", "predictor")
    )
    prompts.write_text("\n".join(PROMPTS))
    collect = ("collect", prompts, "--samples", 5, "--max-tokens", 48)
    small = ("--max-model-len", "256")

    with Server(chat_model, *small, log=tmp_path / "stock.log", command=STOCK) as server:
        tie(*collect, "--url", server.url, "--out", lengths)
        generated = metric(server.url, "vllm:generation_tokens_total")
    answers = [json.loads(line) for line in lengths.read_text().splitlines()]
    assert (len(answers), sum(answer["length"] for answer in answers)) == (30, generated)
    assert {answer["length"] for answer in answers if answer["censored"]} == {48}

    assert tie("fit", lengths, "--out", fits, "--json")["prompts"] == len(PROMPTS)
    assert "paper recipe" in tie("train", fits, "--out", predictor, "--encoder", encoder_dir)

    flags = ("--predictor", str(predictor), "--encoder", str(encoder_dir), "--max-num-seqs", "8")
    with Server(chat_model, *small, *flags, log=tmp_path / "tie.log") as server:
        eventually(lambda: metric(server.sidecar_url, "tie_predictor_ready"), 120)
        tie(*collect, "--url", server.url, "--out", tmp_path / "again")
        assert metric(server.sidecar_url, "tie_predictions_total", result="ok") > 0
        assert metric(server.sidecar_url, "tie_admissions_total", order="sidecar") > 0
