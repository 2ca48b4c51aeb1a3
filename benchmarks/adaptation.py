"""How much of a shift in traffic online learning makes up for, beside heads retrained offline."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import torch
from scipy import stats
from torch import Tensor

from tie.predictor._heads import Heads
from tie.predictor._likelihood import log_likelihood
from tie.predictor._memory import Observations
from tie.predictor._online import OnlineLearner
from tie.predictor._predictor import Predictor

_RETRAINING_RATES = (1e-4, 5e-4)
_RETRAINING_EPOCHS = 8
_BATCH = 32


class Quality(NamedTuple):
    log_likelihood: float
    tau: float


def observations(features: Tensor, lengths: Sequence[float], limit: int) -> Observations:
    tokens = torch.tensor(lengths, dtype=torch.float32).round().clamp(1, limit)
    return Observations(features, tokens.log(), tokens >= limit)


def select(traffic: Observations, rows: Tensor | slice) -> Observations:
    return Observations(*(column[rows] for column in traffic))


@torch.no_grad()
def quality(heads: Heads, traffic: Observations) -> Quality:
    predicted = heads(traffic.features)
    return Quality(
        log_likelihood(predicted, traffic.log_length, traffic.censored).mean().item(),
        float(stats.kendalltau(predicted.mu, traffic.log_length).statistic),
    )


def learn_online(predictor: Predictor, traffic: Observations) -> Heads:
    """The heads that would be serving after this traffic. The predictor is left as it was."""
    serving = copy.copy(predictor)
    learner = OnlineLearner(serving)
    for features, log_length, censored in zip(*traffic, strict=True):
        learner.observe(features.numpy(), round(log_length.exp().item()), bool(censored))
        while learner.step():
            pass
    return serving.heads


def retrain(heads: Heads, traffic: Observations) -> Heads:
    """The best that several offline runs reach, chosen on a tenth of the traffic held out."""
    torch.manual_seed(0)
    tenth = len(traffic.features) // 10
    held_out, rest = select(traffic, slice(tenth)), select(traffic, slice(tenth, None))
    candidates = [heads]
    for rate in _RETRAINING_RATES:
        trainee = copy.deepcopy(heads).train()
        optimizer = torch.optim.Adam(trainee.parameters(), rate, fused=True)
        schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, _RETRAINING_EPOCHS)
        for _ in range(_RETRAINING_EPOCHS):
            for rows in torch.split(torch.randperm(len(rest.features)), _BATCH):
                features, log_length, censored = select(rest, rows)
                optimizer.zero_grad()
                loss = -log_likelihood(trainee(features), log_length, censored).mean()
                torch.autograd.backward(loss)
                optimizer.step()
            schedule.step()
            candidates.append(copy.deepcopy(trainee).eval())
    return max(candidates, key=lambda candidate: quality(candidate, held_out).log_likelihood)
