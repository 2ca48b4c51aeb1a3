"""Gives vLLM in a pod a home and a user name, and caches that outlast a restart of its container.

This is decided here and not in the Pod, because only the container can see its user id, weights
that are built into its image, and a volume at the usual place.
"""

import os
from collections.abc import MutableMapping
from pathlib import Path

#: Set by the operator: a volume that lasts as long as the pod.
_VOLUME_VARIABLE = "_TIE_HOME"
_CACHES = {"HF_HOME": "huggingface", "VLLM_CACHE_ROOT": "vllm"}


def settle(env: MutableMapping[str, str]) -> None:
    """Must run before vLLM or the hub's client is imported."""
    if not (volume := env.get(_VOLUME_VARIABLE)):
        return
    home = env.get("HOME") or "/"
    for variable, name in _CACHES.items():
        usual = Path(home, ".cache", name)
        if "XDG_CACHE_HOME" not in env:
            env.setdefault(variable, str(usual if _is_provided(usual) else Path(volume, name)))
    if not (env.get("HOME") and os.access(home, os.W_OK)):
        env["HOME"] = volume
    # torch asks for the user's name, and an arbitrary user id has none.
    env["USER"] = env.get("USER") or "vllm"


def _is_provided(folder: Path) -> bool:
    """Whether the image has filled the folder, or a volume lies over or in it."""
    if any(map(os.path.ismount, (folder, *folder.parents[:-1]))):
        return True
    return any(files or os.path.ismount(path) for path, _, files in os.walk(folder))
