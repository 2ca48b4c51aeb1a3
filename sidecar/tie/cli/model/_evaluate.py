"""`tie evaluate`: how well a predictor ranks and bounds answers that it has not seen."""

import argparse
import json
import random
from typing import TYPE_CHECKING, Any

from tie._errors import TieError
from tie.cli._inputs import FORMATS, add_reading, add_tokenizer, plot_path, read_examples, writing
from tie.cli._options import add_predictor
from tie.cli.model import _evaluate_online

if TYPE_CHECKING:
    from pathlib import Path

    from tie.files._examples import Example
    from tie.predictor._predictor import Predictor
    from tie.predictor.torch._heads import LogT

_LEVELS = {"p50": 0.5, "p90": 0.9, "p99": 0.99}
_MAX_SIMULATED = 10_000
# The simulated engine has 64 slots. With too few requests beyond those, nothing ever waits.
_MIN_SIMULATED = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=f"labelled prompts: {FORMATS}")
    parser.add_argument(
        "--online",
        action="store_true",
        help="learn from the rows in order, as the sidecar would, judging each beforehand",
    )
    parser.add_argument(
        "--plot",
        type=plot_path,
        metavar="FILE",
        help="draw the calibration, or with --online the learning curve (PNG, SVG, PDF)",
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    add_predictor(parser)
    add_tokenizer(parser)
    add_reading(parser)


def run(args: argparse.Namespace) -> int:
    if args.online:
        return _evaluate_online.run(args)
    examples = read_examples(args.file, args)

    from tie.predictor._predictor import Predictor
    from tie.scheduling.cost._logt import moments
    from tie.training._accuracy import coverage, mean_log_likelihood, parameter_r2, rank_correlation
    from tie.training._losses import Answers

    predictor = Predictor.load(args.predictor, encoder=args.encoder)
    predicted = _predict(predictor, examples)
    expected = moments(
        predicted.mu.numpy(), predicted.sigma.numpy(), predictor.horizon, predictor.nu
    )
    r2_mu, r2_sigma = parameter_r2(predicted, examples, predictor.nu)
    answers = Answers.of(examples)
    report: dict[str, Any] = {
        "prompts": len(examples),
        "answers": len(answers.prompt),
        "kendall_tau": rank_correlation(predicted.mu.numpy(), examples),
        "kendall_tau_expected": rank_correlation(expected.expected, examples),
        "r2_mu": r2_mu,
        "r2_sigma": r2_sigma,
        "log_likelihood": None,
        "coverage": {},
        "simulated_gain": _gains(predictor, predicted, examples),
    }
    if len(answers.prompt):
        covered = coverage(predicted, answers, list(_LEVELS.values())).tolist()
        report["coverage"] = dict(zip(_LEVELS, covered, strict=True))
        report["log_likelihood"] = mean_log_likelihood(predicted, answers)
    print(json.dumps(report) if args.json else _describe(report))
    if args.plot:
        _plot(args.plot, predicted, examples)
    return 0


def _predict(predictor: "Predictor", examples: "list[Example]") -> "LogT":
    import torch

    from tie.predictor.torch._heads import LogT
    from tie.training._progress import progress

    with progress("prompts") as report:
        parameters = predictor.predict_many([example.row.prompt for example in examples], report)
    return LogT(*torch.from_numpy(parameters))


def _gains(
    predictor: "Predictor", predicted: "LogT", examples: "list[Example]"
) -> dict[str, float]:
    from tie.bench._gain import simulated_gains

    answers = [(row, length) for row, example in enumerate(examples) for length in example.lengths]
    if len(answers) < _MIN_SIMULATED:
        return {}
    if len(answers) > _MAX_SIMULATED:
        answers = random.Random(0).sample(answers, _MAX_SIMULATED)
    rows, lengths = map(list, zip(*answers, strict=True))
    mu, sigma = predicted.mu[rows].numpy(), predicted.sigma[rows].numpy()
    return simulated_gains(mu, sigma, lengths, horizon=predictor.horizon, nu=predictor.nu)


def _plot(path: "Path", predicted: "LogT", examples: "list[Example]") -> None:
    import numpy as np

    from tie.bench._prediction_plots import plot_calibration
    from tie.training._accuracy import coverage
    from tie.training._losses import Answers

    lengths = [length for example in examples for length in example.lengths]
    if not lengths:
        raise TieError("nothing to plot: calibration needs answers' lengths, not fits to them")
    answers, levels = Answers.of(examples), np.linspace(0, 1, 101)
    medians = answers.spread(predicted).mu.exp().numpy()
    with writing(path):
        plot_calibration(path, levels, coverage(predicted, answers, levels), medians, lengths)


def _describe(report: dict[str, Any]) -> str:
    figures = [
        ("Kendall τ of μ", report["kendall_tau"], "{:.3f}"),
        ("Kendall τ of the expected length", report["kendall_tau_expected"], "{:.3f}"),
        ("R² of μ", report["r2_mu"], "{:.3f}"),
        ("R² of σ", report["r2_sigma"], "{:.3f}"),
        ("log-likelihood of ln(length)", report["log_likelihood"], "{:.3f}"),
        *((f"answers within {q.upper()}", v, "{:.1%}") for q, v in report["coverage"].items()),
        *((f"simulated gain, {p}", v, "{:.2f}×") for p, v in report["simulated_gain"].items()),
    ]
    shown = [f"  {name:<34}{form.format(v):>7}" for name, v, form in figures if v is not None]
    return "\n".join(["{prompts:,} prompts, {answers:,} answers".format(**report), *shown])
