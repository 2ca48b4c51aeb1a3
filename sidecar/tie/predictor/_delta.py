"""A fine-tuned encoder, stored as its difference from the base.

The difference is small beside the weights, so four bits a value lose almost nothing, and a
predictor is an eighth of the size of the layers it changed.
"""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

_LEVELS = 7  # on each side of zero


def compress(tuned: nn.Module, base: Mapping[str, Tensor]) -> dict[str, Tensor]:
    delta = {}
    for name, weight in tuned.named_parameters():
        change = weight.detach().cpu() - base[name]
        if not change.any():
            continue
        if change.ndim != 2 or change.shape[1] % 2:
            delta[f"{name}:exact"] = change
            continue
        step = change.abs().amax(dim=1, keepdim=True).clamp(min=1e-12) / _LEVELS
        codes = ((change / step).round() + _LEVELS).to(torch.uint8)
        delta[f"{name}:codes"] = codes[:, 0::2] << 4 | codes[:, 1::2]
        delta[f"{name}:step"] = step
    return delta


@torch.no_grad()
def apply(base: nn.Module, delta: Mapping[str, Tensor]) -> None:
    for key, stored in delta.items():
        name, _, kind = key.rpartition(":")
        if kind == "exact":
            base.get_parameter(name).add_(stored)
        elif kind == "codes":
            codes = torch.stack([stored >> 4, stored & 15], dim=2).flatten(1)
            base.get_parameter(name).add_((codes.float() - _LEVELS) * delta[f"{name}:step"])
