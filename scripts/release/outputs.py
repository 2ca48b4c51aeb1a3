"""The fields and rows of every command that prints JSON. Each needs $TIE_ENCODER."""

import json
from collections.abc import Callable
from pathlib import Path
from unittest import mock

from tie.bench.autoscale import _comparison

from .endpoint import endpoint
from .facts import Facts, fields
from .running import tie, write_rows

_PROMPTS = {"Yes or no: is ice cold?": 5, "Explain the tides.": 90, "Write an essay on Rome.": 600}


def _answers(folder: Path, each: int) -> Path:
    rows = [
        {"prompt": prompt, "length": length + n}
        for n in range(each)
        for prompt, length in _PROMPTS.items()
    ]
    return write_rows(folder / "answers.jsonl", rows)


def _predict(folder: Path) -> Facts:
    lines = tie("predict", _answers(folder, 1), "--json").splitlines()
    return {"each line": fields(json.loads(lines[0]))}


def _fit(folder: Path) -> Facts:
    return _sections(tie("fit", _answers(folder, 8), "--json"))


def _evaluate(folder: Path) -> Facts:
    # With fewer than 200 answers it simulates no gains.
    return _sections(tie("evaluate", _answers(folder, 70), "--json"))


def _simulate(folder: Path) -> Facts:
    return _rows(tie("bench", "simulate", _answers(folder, 8), "--slots=2", "--json"), "policy")


def _serve(folder: Path) -> Facts:
    with endpoint() as url:
        printed = tie("bench", "serve", _answers(folder, 2), "--url", url, "--json")
    return _rows(printed.replace(url, "URL"), "server")


def _autoscale(_: Path) -> Facts:
    # One target for each rival gives the same fields as its whole sweep, in a fraction of the time.
    sweeps = {name: each for name, each in vars(_comparison).items() if name.endswith("_TARGETS")}
    with mock.patch.dict(vars(_comparison), {name: each[:1] for name, each in sweeps.items()}):
        return _rows(tie("bench", "autoscale", "--scenario=step", "--json"), "policy")


def _micro(folder: Path) -> Facts:
    return _sections(tie("bench", "micro", _answers(folder, 2), "--json"))


def _sections(printed: str) -> Facts:
    return {name: fields(value, name) for name, value in json.loads(printed).items()}


def _rows(printed: str, key: str) -> Facts:
    return {f"{key} {row[key]}": fields(row) for row in json.loads(printed)}


#: Each takes a folder for its input.
OUTPUTS: dict[str, Callable[[Path], Facts]] = {
    "predict": _predict,
    "fit": _fit,
    "evaluate": _evaluate,
    "bench-simulate": _simulate,
    "bench-serve": _serve,
    "bench-autoscale": _autoscale,
    "bench-micro": _micro,
}
