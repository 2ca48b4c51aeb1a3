"""YAML as kubectl reads it, which is not quite as PyYAML does."""

import json
import re
from contextlib import suppress
from typing import Any

import yaml

from tie._errors import TieError
from tie_operator.resource._schema import Json

_MAX_VALUES = 200_000
_TEXT = "tag:yaml.org,2002:str"


class _Loader(yaml.SafeLoader):
    """Reads as kubectl does: a date is text, and 1e3 is a number."""


_Loader.add_constructor("tag:yaml.org,2002:timestamp", yaml.SafeLoader.yaml_constructors[_TEXT])
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?[0-9.]+[eE][-+]?[0-9]+$"), list("-+0123456789.")
)


class _Dumper(yaml.SafeDumper):
    yaml_implicit_resolvers = _Loader.yaml_implicit_resolvers

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> yaml.ScalarNode:
        """Go's parser, unlike this one, takes a bare y or n for a boolean and 0o7 for a number."""
        quoted = re.fullmatch(r"[yYnN]|[-+]?[0-9][0-9_oO]*", data)
        return self.represent_scalar(_TEXT, data, style="'" if quoted else None)


_Dumper.add_representer(str, _Dumper.represent_str)


def to_yaml(documents: list[Json]) -> str:
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


def from_yaml(source: bytes) -> list[Any]:
    documents = _documents(source)
    _check_plain(documents)
    return documents


def _documents(source: bytes) -> list[Any]:
    with suppress(RecursionError, ValueError):  # JSON may be indented with tabs, and YAML may not.
        return [json.loads(source)]
    try:
        return list(yaml.load_all(source, _Loader))
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise TieError(f"is not valid YAML: {' '.join(str(error).split())}") from None


def _check_plain(documents: list[Any]) -> None:
    """Aliases can make a small file expand without end, and tags can make what JSON lacks."""
    pending = list(documents)
    for _ in range(_MAX_VALUES):
        if not pending:
            return
        value = pending.pop()
        if isinstance(value, dict):
            if odd := [key for key in value if not isinstance(key, str)]:
                raise TieError(f"has a key that YAML reads as {odd[0]}: put it in quotes")
            pending += value.values()
        elif isinstance(value, list):
            pending += value
        elif not isinstance(value, str | int | float | None):
            raise TieError(f"has a value of type {type(value).__name__}, which JSON lacks")
    raise TieError(f"expands to more than {_MAX_VALUES:,} values")
