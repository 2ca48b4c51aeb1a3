"""How far a prompt lies from those that a predictor was trained on.

The heads answer anything with confidence. Far from their training that answer is as likely
backwards as right, so it gives way to the middle of all lengths and a wide σ.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tie.predictor.storage._format import Arrays
from tie.scheduling.cost._logt import Floats

#: Distances are in units of the one that holds this share of the held-out prompts.
_NEAR_SHARE = 0.97
#: Doubt rises from none to all between two distances, and between two shares of unknown tokens.
#: Languages that training lacked, but that the encoder knows, lie at about the first distance.
_DISTANCES = (1.25, 1.75)
_UNKNOWN_SHARES = (0.1, 0.3)
_SHRINKAGE = 0.05
_UNKNOWN_SIGMA = 1.0
_MIN_PROMPTS = 200


def fit(trained: NDArray[np.float32], held_out: NDArray[np.float32], middle: float) -> Arrays:
    """From the encoder's pools. Too few held-out prompts cannot tell what is near."""
    if len(held_out) < _MIN_PROMPTS:
        return {}
    means = _mean_pool(trained)
    variances, axes = np.linalg.eigh(np.cov(means.T))
    whitening = axes / np.sqrt(variances + _SHRINKAGE * variances.mean() + 1e-6)
    fitted = {"mean": means.mean(axis=0), "whitening": whitening.astype(np.float16)}
    near = np.quantile(_distances(fitted, held_out), _NEAR_SHARE)
    return fitted | {"near": np.array(near), "middle": np.array(middle)}


def temper(
    familiar: Arrays,
    pools: NDArray[np.float32],
    unknown: Sequence[float],
    mu: Floats,
    sigma: Floats,
) -> tuple[Floats, Floats]:
    """`unknown` is each prompt's share of tokens that the vocabulary lacks."""
    far = np.interp(_distances(familiar, pools) / familiar["near"], _DISTANCES, (0, 1))
    doubt = np.maximum(far, np.interp(unknown, _UNKNOWN_SHARES, (0, 1)))
    widening = (_UNKNOWN_SIGMA - sigma).clip(min=0)
    return mu + doubt * (familiar["middle"] - mu), sigma + doubt * widening


def _distances(familiar: Arrays, pools: NDArray[np.float32]) -> Floats:
    """Mahalanobis's."""
    whitened = (_mean_pool(pools) - familiar["mean"]) @ familiar["whitening"].astype(np.float32)
    return np.asarray(np.linalg.norm(whitened, axis=1), np.float64)


def _mean_pool(pools: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.split(pools, 3, axis=1)[1]
