"""The form of a recording: each thing that a release offers, and what is true of it."""

import json
import re
from pathlib import Path

Facts = dict[str, list[str]]

_MINIMUM = re.compile(r"\bminimum (-?[0-9]+(?:\.[0-9]+)?)")


def write(path: Path, facts: Facts) -> None:
    """JSON with one thing a line, so that two releases compare well in a diff."""
    lines = (json.dumps({name: known}, ensure_ascii=False)[1:-1] for name, known in facts.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def lost(path: Path, today: Facts) -> list[str]:
    """What the recording at `path` has and `today` lacks. Additions do not count."""
    losses = []
    for name, known in json.loads(path.read_text(encoding="utf-8")).items():
        if name not in today:
            losses.append(f"{name} is gone")
        elif missing := [fact for fact in known if not _holds(fact, today[name])]:
            losses.append(f"{name} had {missing}, and now has {today[name]}")
    return losses


def _holds(fact: str, today: list[str]) -> bool:
    """A lower minimum refuses nothing that was valid."""
    return any(
        _MINIMUM.sub("minimum", fact) == _MINIMUM.sub("minimum", each)
        and _minimum(each) <= _minimum(fact)
        for each in today
    )


def _minimum(fact: str) -> float:
    return float(found[1]) if (found := _MINIMUM.search(fact)) else 0.0


def default(value: object) -> str:
    """An image's tag is left out, since it moves with every release of TIE or vLLM."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = str(value) if isinstance(value, str | Path) else json.dumps(value).replace('"', "'")
    return f"default {re.sub(r':v?[0-9]+[.][0-9]+[.][0-9]+$', ':VERSION', text) or 'empty'}"


def fields(value: object, path: str = "") -> list[str]:
    """The path and type of every field in a JSON value."""
    if isinstance(value, dict):
        found = [fields(each, f"{path}.{name}".lstrip(".")) for name, each in value.items()]
    elif isinstance(value, list):
        found = [fields(each, f"{path}[]") for each in value]
    else:
        kinds = {bool: "boolean", int: "number", float: "number", str: "string"}
        return [f"{path}: {kinds.get(type(value), 'null')}"]
    return list(dict.fromkeys(field for each in found for field in each))
