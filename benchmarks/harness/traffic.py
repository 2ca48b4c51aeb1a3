"""The kinds of traffic that the GPU-paced benchmarks share, and the engine that they run on.

Each kind has rows that the rules were developed on, and others that are reported.
"""

import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness.arms import CACHE
from tie import predictor
from tie.bench._capacity import at_unit_rate
from tie.bench._experiment import poisson_arrivals
from tie.files import _prefixes, _trace
from tie.predictor._predictor import Predictor
from tie.scheduling._settings import DEFAULT_NU, Settings
from tie.scheduling.cost._forecast import Forecast, from_log_t
from tie.scheduling.cost._model import Limits, StepCosts
from tie.simulator._job import EngineModel
from tie.simulator._workload import Workload

#: Qwen3-32B on two H100s, as the emulated GPU paces it.
ENGINE = EngineModel(
    Limits(256, 310_000, 8192), StepCosts(13.5e-3, 26e-6, 47e-6, 44e-9, 1.6e-9), 5e-3
)
MAX_TOKENS = 2048
_DEVELOPMENT_ROWS = 3000
_FILES = {
    "azure-chat": "AzureLLMInferenceTrace_conv.csv",
    "azure-code": "AzureLLMInferenceTrace_code.csv",
    "mooncake": "mooncake_conversation_trace.jsonl",
}
KINDS = ("chat", *_FILES)


class Traffic(NamedTuple):
    workload: Workload
    engine: EngineModel
    #: At a mean of one request a second.
    recorded: list[float]
    #: The shipped predictor's, where there is text.
    forecasts: list[Forecast] | None = None

    def arrivals(self, in_bursts: bool, seed: int = 0) -> list[float]:
        if in_bursts:
            return self.recorded
        return poisson_arrivals(len(self.workload), 1, np.random.default_rng(seed))


@cache
def traffic(kind: str, folder: Path, requests: int, development: bool = False) -> Traffic:
    """ShareGPT has no times, so chat takes those of Azure's chat trace."""
    if kind == "chat":
        split = "validation" if development else "test"
        workload, forecasts = chats(CACHE / f"data/{split}.jsonl", requests)
        recorded = traffic("azure-chat", folder, len(workload), development).recorded
        return Traffic(workload, ENGINE, recorded, forecasts)
    skipped = 0 if development else _DEVELOPMENT_ROWS
    rows = _trace.read_trace(folder / _FILES[kind], None, skipped + requests, need_text=False)
    rows = rows[skipped:]
    block_tokens, blocks = _prefixes.prefixes(rows)
    lengths, limits = _trace.lengths(rows, MAX_TOKENS), [MAX_TOKENS] * len(rows)
    return Traffic(
        Workload(lengths, _trace.prompt_tokens(rows), limits, blocks),
        replace(ENGINE, block_tokens=block_tokens),
        at_unit_rate(_spread(_trace.recorded_arrivals(rows) or [])),
    )


def _spread(times: list[float]) -> list[float]:
    """Mooncake's clock ticks every three seconds. A tick's requests come at random within it."""
    ticks, tick_of, counts = np.unique(times, return_inverse=True, return_counts=True)
    widths = np.diff(ticks, append=ticks[-1]) * (counts > 1)
    return sorted(times + widths[tick_of] * np.random.default_rng(0).random(len(times)))


def chats(path: Path, requests: int) -> tuple[Workload, list[Forecast]]:
    """Rows repeat if they are too few. Their predictions are kept until the predictor changes."""
    rows = _trace.read_trace(path, None, requests)
    manifests = sorted(Path(predictor.__path__[0]).glob("*/manifest.json"))
    key = zlib.crc32(b"".join(file.read_bytes() for file in (path, *manifests)))
    if not (kept := CACHE / f"data/predictions-{key:x}-{len(rows)}.npy").exists():
        np.save(kept, Predictor.load().predict_many([row.prompt for row in rows])[:2])
    columns = (*np.load(kept), _trace.lengths(rows, MAX_TOKENS), _trace.prompt_tokens(rows))
    mu, sigma, lengths, prompts = (np.resize(column, requests).tolist() for column in columns)
    forecasts = from_log_t(mu, sigma, MAX_TOKENS, DEFAULT_NU, Settings.alpha)
    return Workload(lengths, prompts, [MAX_TOKENS] * requests), forecasts
