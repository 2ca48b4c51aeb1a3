"""From labelled prompts to a saved predictor."""

import dataclasses
import hashlib
import math
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor, nn

from tie._errors import TieError
from tie.files._examples import Example
from tie.predictor import _delta, _format
from tie.predictor._encoder import Encoder, Input, public_name
from tie.predictor._heads import Heads
from tie.prompts._conversation import parse
from tie.training._accuracy import rank_correlation
from tie.training._calibration import calibrate, scale_scores
from tie.training._checkpoint import Checkpoint
from tie.training._descent import Network, descend, encode_all
from tie.training._losses import AnswerLoss, Answers, FittedLoss, fitted_targets
from tie.training._options import Options
from tie.training._progress import Report

_POINT_RECIPES = ("ssjf", "ltr")
_MIN_HORIZON = 2048


def train(
    examples: Sequence[Example],
    validation: Sequence[Example],
    options: Options,
    *,
    encoder_source: str,
    device: str,
    out: Path,
    report: Report,
) -> float | None:
    """Returns Kendall's τ on the validation prompts, if there are enough to have one."""
    _check_labels([*examples, *validation], options.recipe)
    torch.manual_seed(options.seed)
    encoder = Encoder.load(encoder_source, options.window)
    if device == "cpu":
        # The fused kernel's backward pass is slow there: this takes a third off each step.
        encoder.model.set_attn_implementation("eager")
    fingerprint = encoder.fingerprint()
    base = {name: weight.detach().clone() for name, weight in encoder.model.named_parameters()}
    network = _build(encoder, examples, options).to(device)
    inputs = _prepare(encoder, examples)

    out.mkdir(parents=True, exist_ok=True)
    checkpoint = Checkpoint(out, _digest(fingerprint, options, examples, inputs))
    descend(network, examples, inputs, options, checkpoint, report)

    # Calibrate the weights as they will be loaded, after compression.
    delta = _delta.compress(encoder.model, base)
    encoder.model.cpu().load_state_dict(base, strict=False)
    _delta.apply(encoder.model, delta)
    features = encode_all(network.to(device), _prepare(encoder, validation)).cpu()
    heads = network.heads.cpu()
    if options.recipe == "ltr":
        scale_scores(heads, features, Answers.of(validation))
    if options.recipe != "paper":
        calibrate(heads, features, Answers.of(validation))

    manifest = _format.Manifest(
        encoder=public_name(encoder_source, fingerprint),
        encoder_fingerprint=fingerprint,
        window=options.window,
        horizon=options.horizon or _horizon(examples),
        nu=None if heads.fixed_nu == math.inf else round(heads(features).nu.median().item(), 4),
        nu_head=heads.fixed_nu is None,
        training=_provenance(options, examples, validation),
    )
    _format.save(out, _format.Saved(manifest, _halved(heads.state_dict()), delta))
    checkpoint.discard()
    return rank_correlation(heads(features).mu.detach().numpy(), validation)


def _check_labels(examples: Sequence[Example], recipe: str) -> None:
    for example in examples:
        if recipe == "paper" and example.row.mu is None:
            raise TieError(
                f"{example.row.where}: the paper recipe needs logt_mu and logt_sigma; "
                "make them with `tie fit`, or use --recipe likelihood"
            )
        if recipe != "paper" and not example.lengths:
            raise TieError(
                f"{example.row.where}: the {recipe} recipe needs answers' lengths; "
                "give the file that `tie collect` wrote, or use --recipe paper"
            )


def _build(encoder: Encoder, examples: Sequence[Example], options: Options) -> Network:
    nu = {"log-normal": math.inf, "free-nu": None}.get(options.recipe, options.nu)
    heads = Heads(encoder.width, nu)
    loss: nn.Module
    if options.recipe == "paper":
        targets = fitted_targets(examples)
        heads.centre = targets.mean(dim=0)
        heads.spread = targets.std(dim=0, correction=0).clamp(min=0.01)
        loss = FittedLoss()
    else:
        log_lengths = Answers.of(examples).log_length
        heads.centre = torch.stack([log_lengths.median(), torch.tensor(0.5)])
        heads.spread = torch.tensor([1.0, 0.0 if options.recipe in _POINT_RECIPES else 0.2])
        loss = AnswerLoss(options.recipe, encoder.width, log_lengths)
        # Half of a small encoder's weights, and most of their rows are seen once or never.
        encoder.model.get_input_embeddings().requires_grad_(False)
    return Network(encoder, heads, loss)


def _prepare(encoder: Encoder, examples: Sequence[Example]) -> list[Input]:
    chunks = (examples[start : start + 512] for start in range(0, len(examples), 512))
    parsed = ([parse(example.row.prompt) for example in chunk] for chunk in chunks)
    return [item for conversations in parsed for item in encoder.prepare(conversations)]


def _digest(
    fingerprint: str, options: Options, examples: Sequence[Example], inputs: Sequence[Input]
) -> str:
    digest = hashlib.sha256(f"{fingerprint} {options}".encode())
    for example, item in zip(examples, inputs, strict=True):
        labels = (example.lengths, example.censored, example.row.mu, example.row.sigma)
        digest.update(f"{labels} {item.token_ids.tolist()} {item.cues.tolist()}".encode())
    return digest.hexdigest()


def _horizon(examples: Sequence[Example]) -> int:
    """The power of two that holds 99% of the answers; past it the data says little."""
    lengths = sorted(length for example in examples for length in example.typical_lengths)
    return max(_MIN_HORIZON, 1 << math.ceil(math.log2(max(lengths[len(lengths) * 99 // 100], 1))))


def _provenance(
    options: Options, examples: Sequence[Example], validation: Sequence[Example]
) -> dict[str, str | int | float]:
    stated = {key: value for key, value in dataclasses.asdict(options).items() if value is not None}
    return stated | {"prompts": len(examples), "validation_prompts": len(validation)}


def _halved(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name: weight.half() if weight.ndim == 2 else weight for name, weight in weights.items()}
