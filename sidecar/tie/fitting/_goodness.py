"""How heavy the tails of sampled lengths are, and which families describe them."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from tie.fitting._families import Family, Sample
from tie.scheduling.cost._logt import Floats

_SIGNIFICANCE = 0.05
_MIN_FINISHED = 5


def is_testable(sample: Sample) -> bool:
    """Whether enough answers finished, at different lengths, for a shape to be judged."""
    return len(sample.finished) >= _MIN_FINISHED and sample.finished[0] < sample.finished[-1]


def ks_p_value(family: Family, sample: Sample) -> float:
    """Kolmogorov-Smirnov against the family's own fit, over the range that censoring left."""
    size = len(sample.finished) + len(sample.censored)
    limit = sample.censored.min(initial=np.inf)
    seen = sample.finished[sample.finished <= limit]
    parameters = family.fit(sample)
    fitted = 1 - family.survival(seen, *parameters)
    steps = np.arange(len(seen) + 1) / size
    gaps = [*(steps[1:] - fitted), *(fitted - steps[:-1])]
    if len(sample.censored):
        gaps.append(1 - family.survival(limit, *parameters) - steps[-1])
    return float(stats.kstwo.sf(max(gaps), size))


def pass_rate(family: Family, samples: Sequence[Sample]) -> float:
    return float(np.mean([ks_p_value(family, sample) > _SIGNIFICANCE for sample in samples]))


def tail_statistics(samples: Sequence[Sample]) -> dict[str, float]:
    """Means over prompts. A censored answer counts at its limit, so these are lower bounds."""
    each = [_tail(np.sort(np.exp(np.concatenate(sample)))) for sample in samples]
    return {name: float(np.mean([tail[name] for tail in each])) for name in each[0]}


def _tail(lengths: Floats) -> dict[str, float]:
    p50, p90, p99 = np.percentile(lengths, [50, 90, 99])
    return {
        "skewness": stats.skew(lengths),
        "cv": lengths.std() / lengths.mean(),
        "top_tenth_share": lengths[-max(1, round(len(lengths) / 10)) :].sum() / lengths.sum(),
        "p90_over_p50": p90 / p50,
        "p99_over_p50": p99 / p50,
    }
