"""What `_heads` computes, without torch."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tie.predictor.storage._format import Arrays
from tie.scheduling.cost._logt import Floats

MIN_SIGMA = 0.01
MAX_SIGMA = 5.0
NU_RANGE = (1.0, 30.0)
SOFTPLUS_SHARPNESS = 50
#: The places of the linear layers in each head.
_HIDDEN, _OUTPUT = (0, 3, 6), 9


class ServedHeads:
    def __init__(self, weights: Arrays, nu: float | None) -> None:
        """`nu` is None where a head predicts it."""
        self.weights = {name: weight.astype(np.float32) for name, weight in weights.items()}
        self.nu = nu

    def __call__(self, features: NDArray[np.float32]) -> tuple[Floats, Floats, Floats]:
        """μ, σ and ν."""
        scores = np.stack([self._head("mu", features), self._head("sigma", features)], axis=1)
        mu, log1p_sigma = (self.weights["centre"] + self.weights["spread"] * scores).T
        positive = np.logaddexp(0, SOFTPLUS_SHARPNESS * log1p_sigma) / SOFTPLUS_SHARPNESS
        sigma = self.weights["sigma_scale"] * np.expm1(positive.clip(max=10))
        return mu, sigma.clip(max=MAX_SIGMA - MIN_SIGMA) + MIN_SIGMA, self._nu(features)

    def _nu(self, features: NDArray[np.float32]) -> Floats:
        if self.nu is not None:
            return np.full(len(features), self.nu)
        low, high = map(math.log, NU_RANGE)
        return np.asarray(np.exp(low + (high - low) * special.expit(self._head("nu", features))))

    def _head(self, name: str, values: NDArray[np.float32]) -> Floats:
        for layer in _HIDDEN:
            values = self._linear(f"{name}.{layer}", values)
            values *= special.ndtr(values)
        return self._linear(f"{name}.{_OUTPUT}", values)[:, 0].astype(np.float64)

    def _linear(self, name: str, values: NDArray[np.float32]) -> NDArray[np.float32]:
        return np.asarray(values @ self.weights[f"{name}.weight"].T + self.weights[f"{name}.bias"])
