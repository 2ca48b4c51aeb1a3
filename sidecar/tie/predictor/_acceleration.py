"""Make an encoder faster on a CPU, for inference only."""

import torch
from torch import nn


def accelerate(model: nn.Module) -> None:
    if torch.cpu._is_avx512_bf16_supported():
        model.bfloat16()
