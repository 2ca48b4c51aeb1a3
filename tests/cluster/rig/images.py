"""What the node runs in place of each image, none of which can be pulled here."""

import shlex
import sys
from pathlib import Path

from tests.cluster.rig.container import Image
from tests.support.executor import IN_THE_ENGINE, KV_CACHE_GIB, STARTUP
from tests.support.needs import CACHE, ROOT
from tie.bench._local import CPU_ENV, cpu_flags
from tie_operator.rendering._installation import Installation

HUB_MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
STAND_IN_ENGINE = "stand-in/vllm:1"
#: Tags of the TIE image in which the operator is real and the sidecar is a stand-in.
LIGHT, LIGHT_NEXT = "light", "light-next"

_BIN = Path(sys.prefix) / "bin"
_NONROOT = 65532


def images(folder):
    python, stand_in = shlex.quote(str(_BIN / "python")), Path(__file__).with_name("stand_in.py")
    pretend = f'exec {python} -I -S {shlex.quote(str(stand_in))} "$@"'

    def image(name, commands, *, env=(), folders=(), **options):
        scripts = folder / name
        scripts.mkdir(parents=True)
        for command, script in commands.items():
            (scripts / command).write_text(f"#!/bin/sh\n{script}\n")
            (scripts / command).chmod(0o755)
        env = {"PATH": f"/opt/image:{_BIN}:/usr/bin:/bin", "HOME": "/root", **dict(env)}
        return Image(env, folders={"/opt/image": scripts, **dict(folders)}, **options)

    # vLLM's CPU build with the flags that it needs, and a hub cache that holds the example's model.
    snapshot = "0" * 40
    (folder / "refs").mkdir(parents=True)
    (folder / "refs/main").write_text(snapshot)
    repository = f"/root/.cache/huggingface/hub/models--{HUB_MODEL.replace('/', '--')}"
    flags = " ".join(cpu_flags())
    quick = f'PYTHONPATH="$PYTHONPATH":{shlex.quote(str(STARTUP))}'
    quick += f" VLLM_CPU_KVCACHE_SPACE={KV_CACHE_GIB}"
    vllm = image(
        "vllm",
        {"python3": f'[ "$2" = tie.engine ] && set -- "$@" {flags}\n{quick} exec {python} "$@"'},
        env=CPU_ENV | IN_THE_ENGINE,
        folders={
            f"{repository}/refs": folder / "refs",
            f"{repository}/snapshots/{snapshot}": CACHE / "models/chat",
        },
        # The stock image has nothing of TIE. The plug-in must come from the init container.
        hidden=[ROOT / "sidecar", ROOT / "proto", ROOT / "operator"],
    )
    tie_env = {"TIE_ENCODER": CACHE / "models/encoder", "HF_HUB_OFFLINE": "1"}
    operator = f'[ "$1" = operator ] && exec {shlex.quote(str(_BIN / "tie"))} "$@"'
    light = image("light", {"tie": f"{operator}\n{pretend}"}, user=_NONROOT)
    return {
        Installation.engine_image: vllm,
        Installation.cpu_engine_image: vllm,
        Installation.sidecar_image: image("tie", {}, env=tie_env, user=_NONROOT),
        Installation.envoy_image: image("envoy", {}),
        STAND_IN_ENGINE: image("stand-in", {"python3": pretend}),
        f"tie-scheduler:{LIGHT}": light,
        f"tie-scheduler:{LIGHT_NEXT}": light,
    }
