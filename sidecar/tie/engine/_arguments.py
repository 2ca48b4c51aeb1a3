"""The user's arguments for `vllm serve`, checked and with TIE's own added."""

import os

from tie._errors import TieError

_SCHEDULER = "--scheduler-cls"
_CONFIG = "--config"
_MIDDLEWARE = ("_objectives.ReadObjective", "_key.RequireKey", "_stop.StopInOrder")
#: Set by the operator: the flags that would break the pod, or displace its Secret's key.
_OWNED_VARIABLE = "_TIE_OWNED_FLAGS"


def for_vllm(given: list[str]) -> list[str]:
    if _SCHEDULER in map(_flag, given):
        raise TieError(f"{_SCHEDULER} would replace TIE's scheduler: remove it")
    words = []
    for word in given:
        # vLLM accepts --config=FILE, and then reads no file.
        words += word.split("=", 1) if word.startswith(f"{_CONFIG}=") else [word]
    if _CONFIG in words[:-1] and (owned := os.environ.get(_OWNED_VARIABLE)):
        _check_config(words[words.index(_CONFIG) + 1], owned.split())
    # The Rust front end runs no Python middleware.
    if os.environ.get("VLLM_USE_RUST_FRONTEND", "0") == "0":
        # The model must stay first. Later middleware is further out, so the user's still comes
        # before any check of the key, as it does in vLLM.
        start = 1 if words and not words[0].startswith("-") else 0
        words[start:start] = (f"--middleware=tie.engine.{name}" for name in _MIDDLEWARE)
    return [*words, f"{_SCHEDULER}=tie.engine._scheduler.create"]


def _check_config(path: str, owned: list[str]) -> None:
    from vllm.utils.argparse_utils import FlexibleArgumentParser

    try:
        words = FlexibleArgumentParser(prog="vllm").load_config_file(path)
    except Exception as error:  # Not its text, which may quote a key.
        raise TieError(f"cannot read {_CONFIG} {path}: {type(error).__name__}") from None
    for flag in (_flag(word) for word in words if word.startswith("--")):
        # vLLM takes any unambiguous start of a flag.
        if clash := next((each for each in owned if each.startswith(flag)), None):
            raise TieError(f"{_CONFIG} {path} sets {clash}, which the operator owns: remove it")


def _flag(word: str) -> str:
    return word.partition("=")[0].replace("_", "-")
