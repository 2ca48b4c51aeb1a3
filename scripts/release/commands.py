"""The commands, their flags, and the environment variables that they read."""

import argparse
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from unittest import mock

from tie.cli._main import main

from .facts import Facts, default
from .history import PACKAGES

#: Tried on each flag that checks its value, to notice one that comes to take less.
_VALUES = ("0", "0.5", "1", "100", "1000000", "free", "plot.png", "plot.svg", "nvidia.com/gpu=8")


def flags() -> Facts:
    facts: Facts = {}
    for words, parser in _commands([]):
        command = " ".join(["tie", *words])
        # One fact for the whole list, because an addition to it breaks a command line.
        required = [_name(action) for action in parser._actions if action.required]
        places = [_name(action) for action in parser._actions if not action.option_strings]
        facts[command] = [f"requires {', '.join(required) or 'nothing'}"]
        facts[command] += [f"word {n} is {place}" for n, place in enumerate(places, start=1)]
        for action in parser._actions:
            if not isinstance(action, argparse._SubParsersAction | argparse._HelpAction):
                for name in action.option_strings or [_name(action)]:
                    facts[f"{command} {name}"] = list(_describe(action))
    return facts


def variables(tree: Path) -> Facts:
    sources = (path for folder in PACKAGES for path in (tree / folder).rglob("*.py"))
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    return {"variables": sorted(set(re.findall(r'"((?:TIE|OPENAI)_[A-Z_]+)"', text)))}


def _commands(words: list[str]) -> Iterator[tuple[list[str], argparse.ArgumentParser]]:
    parser = _parser(words)
    yield words, parser
    for word in _subcommands(parser):
        yield from _commands([*words, word])


def _parser(words: list[str]) -> argparse.ArgumentParser:
    """`tie` builds a command's parser only when it is named, so this asks for its help."""
    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help,
        suppress(SystemExit),
    ):
        main([*words, "--help"])
    parser: argparse.ArgumentParser = print_help.call_args.args[0]
    return parser


def _subcommands(parser: argparse.ArgumentParser) -> list[str]:
    groups = [each for each in parser._actions if isinstance(each, argparse._SubParsersAction)]
    return [word for group in groups for word in group.choices]


def _name(action: argparse.Action) -> str:
    if action.option_strings:
        return action.option_strings[-1]
    return "COMMAND" if action.dest == argparse.SUPPRESS else action.dest.upper()


def _describe(action: argparse.Action) -> Iterator[str]:
    yield {None: "one value", 0: "no value", "?": "optional"}.get(action.nargs, "many values")
    if isinstance(action, argparse._AppendAction):
        yield "repeats"
    if action.nargs != 0:
        yield default(action.default)
    if action.choices:
        yield from (f"takes {choice}" for choice in action.choices)
    elif action.nargs != 0 and action.type is not float:  # Those get their bounds after parsing.
        values = ("text",) if _takes(action, "text") else _VALUES
        yield from (f"takes {value}" for value in values if _takes(action, value))


def _takes(action: argparse.Action, value: str) -> bool:
    try:
        if callable(action.type):
            action.type(value)
    except (ValueError, argparse.ArgumentTypeError):
        return False
    return True
