"""Online learning on a log: each answer is predicted, in order, before it is learned from."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from tie.files._examples import Example
from tie.predictor._correction import Learned
from tie.predictor._predictor import Predictor
from tie.predictor.online._learner import OnlineLearner
from tie.scheduling.cost._logt import Floats
from tie.training._progress import Report

_BATCH = 32
_FIRST_STRETCH = 50
_MAX_STRETCH = 2000


class Stretch(NamedTuple):
    """Figures over the answers from `first` to `last`, counted from 1."""

    first: int
    last: int
    kendall_tau: float | None
    kendall_tau_without_learning: float | None
    within_p90: float
    within_p90_without_learning: float


def replay(predictor: Predictor, answers: Sequence[Example], report: Report) -> Floats:
    """Rows μ and σ with learning, then without. Each of `answers` has one length."""
    learner, found = OnlineLearner(predictor), np.empty((4, len(answers)))
    for start in range(0, len(answers), _BATCH):
        batch = answers[start : start + _BATCH]
        features = predictor.predict([answer.row.prompt for answer in batch]).features
        for at, (row, answer) in enumerate(zip(features, batch, strict=True), start):
            found[:, at] = np.ravel(
                [*predictor.learned.apply(row[None]), *Learned().apply(row[None])]
            )
            learner.observe(row, answer.lengths[0], answer.censored[0])
            learner.step()
        report(start + len(batch), len(answers))
    return found


def curve(found: Floats, answers: Sequence[Example], nu: float) -> list[Stretch]:
    """Stretches double in length, since most is learned early. A short last one joins the rest."""
    edges = [0, _FIRST_STRETCH]
    while edges[-1] + _FIRST_STRETCH <= len(answers):
        edges.append(edges[-1] + min(edges[-1], _MAX_STRETCH))
    edges[-1] = len(answers)
    return [stretch(found, answers, nu, start, end) for start, end in pairwise(edges)]


def stretch(found: Floats, answers: Sequence[Example], nu: float, start: int, end: int) -> Stretch:
    log_length = np.log([answer.lengths[0] for answer in answers[start:end]])
    censored = [answer.censored[0] for answer in answers[start:end]]
    taus, shares = [], []
    for mu, sigma in found[:, start:end].reshape(2, 2, -1):
        tau = stats.kendalltau(mu, log_length).statistic if end - start > 1 else math.nan
        taus.append(None if math.isnan(tau) else float(tau))
        ranks = stats.CensoredData.right_censored(
            special.stdtr(nu, (log_length - mu) / sigma), censored
        )
        shares.append(float(stats.ecdf(ranks).cdf.evaluate(0.9)))
    return Stretch(start + 1, end, taus[0], taus[1], shares[0], shares[1])
