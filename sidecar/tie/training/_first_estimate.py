"""Fits the estimate that needs no encoder: ridge regression on cues and character n-grams."""

import random
from collections.abc import Sequence

import numpy as np
from scipy import stats
from scipy.sparse.linalg import lsqr

from tie.files._examples import Example
from tie.predictor._features import TEXT, without_encoder
from tie.predictor._served_heads import MIN_SIGMA
from tie.predictor.storage._format import Arrays
from tie.prompts._conversation import parse
from tie.prompts._sketch import Vectors
from tie.scheduling.cost._logt import Floats

_MAX_EXAMPLES = 16_384
_RIDGE = 4.0
#: Targets are held between these quantiles, since the few very short answers would draw the fit.
_KEPT = (0.05, 0.99)


def fit(examples: Sequence[Example], validation: Sequence[Example], nu: float) -> Arrays:
    sample = random.Random(0).sample(examples, min(len(examples), _MAX_EXAMPLES))
    rows, targets = _rows(sample), _targets(sample)
    targets = targets.clip(*np.quantile(targets, _KEPT)).astype(np.float32)
    centre = rows.mean(axis=0)
    rows -= centre
    weights = lsqr(rows, targets - targets.mean(), damp=_RIDGE**0.5, iter_lim=100)[0]
    errors = _targets(validation) - _rows(validation) @ weights
    median, upper = np.quantile(errors, (0.5, 0.9))
    sigma = max((upper - median) / stats.t.ppf(0.9, nu), MIN_SIGMA)
    return {
        "weights": weights.astype(np.float32),
        "bias": np.array(median),
        "sigma": np.array(sigma),
    }


def _rows(examples: Sequence[Example]) -> Vectors:
    rows = np.empty((len(examples), TEXT.stop - TEXT.start), np.float32)
    for start in range(0, len(examples), 512):
        chunk = [parse(e.row.prompt) for e in examples[start : start + 512]]
        rows[start : start + 512] = without_encoder(chunk, None)[:, TEXT]
    return rows


def _targets(examples: Sequence[Example]) -> Floats:
    return np.array([np.log(example.typical_lengths).mean() for example in examples])
