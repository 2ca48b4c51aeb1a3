"""Flags that several commands share."""

import argparse
import math
from collections.abc import Callable
from dataclasses import fields
from typing import TypeVar

from tie.scheduling._settings import COSTS, POLICIES, Settings

_Number = TypeVar("_Number", int, float)

_SETTINGS = {
    "nu": "degrees of freedom of the log-t (default: the predictor's)",
    "alpha": "CVaR averages the lengths above this quantile",
    "beta_slope": "β = this × waiting requests / those that run at once",
    "beta_min": "the least β",
    "beta_max": "the greatest β",
    "ageing_factor": "a score shrinks by this factor each ageing period; 1 turns ageing off",
    "ageing_seconds": "the ageing period",
    "max_wait_seconds": "a request that has waited this long goes next (default: no limit)",
    "ttft_seconds": "objective: the time to a request's first token (default: none)",
    "tpot_seconds": "objective: the mean time for each later token (default: none)",
}


def between(kind: type[_Number], low: float, high: float = math.inf) -> Callable[[str], _Number]:
    """An argparse type for a finite number from `low` to `high`."""

    def number(text: str) -> _Number:
        value = kind(text)
        if not (low <= value <= high and math.isfinite(value)):
            bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
            raise argparse.ArgumentTypeError(f"must be {bounds}, not {text}")
        return value

    return number


def add_settings(parser: argparse.ArgumentParser, *, policy: bool = True) -> list[argparse.Action]:
    group, actions = parser.add_argument_group("scheduling"), []
    if policy:
        text = "the order of admission (default: %(default)s)"
        actions.append(group.add_argument("--policy", choices=POLICIES, default="tie", help=text))
    text = "what a score counts: engine time, or output tokens alone (default: %(default)s)"
    actions.append(group.add_argument("--cost", choices=COSTS, default=Settings.cost, help=text))
    for name, text in _SETTINGS.items():
        default = getattr(Settings, name)
        actions.append(
            group.add_argument(
                f"--{name.replace('_', '-')}",
                type=float,
                default=default,
                metavar="X",
                help=text if default is None else f"{text} (default: {default:g})",
            )
        )
    text = "admit no more conversations than the KV cache can keep"
    return [*actions, group.add_argument("--protect-cache", action="store_true", help=text)]


def add_objective(parser: argparse.ArgumentParser) -> None:
    """For commands that take no other scheduling flag."""
    for name in ("ttft_seconds", "tpot_seconds"):
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(flag, type=float, metavar="X", help=_SETTINGS[name])


def settings(args: argparse.Namespace) -> Settings:
    return Settings(**{f.name: getattr(args, f.name) for f in fields(Settings) if f.name in args})


def add_predictor(parser: argparse.ArgumentParser) -> list[argparse.Action]:
    return [
        parser.add_argument(
            "--predictor",
            metavar="DIR",
            help="a predictor's folder or hub id (default: the one that ships with TIE)",
        ),
        parser.add_argument(
            "--encoder",
            metavar="DIR",
            help="a folder with the base encoder (default: $TIE_ENCODER, else the hub)",
        ),
    ]
