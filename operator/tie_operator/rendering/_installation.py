"""What the objects take from the operator's installation and not from the TIEInference."""

from dataclasses import dataclass
from importlib.metadata import version

_VLLM_VERSION = "v0.32.0"


@dataclass(frozen=True)
class Installation:
    sidecar_image: str = f"tie-scheduler:{version('tie-scheduler')}"
    engine_image: str = f"vllm/vllm-openai:{_VLLM_VERSION}"
    cpu_engine_image: str = f"vllm/vllm-openai-cpu:{_VLLM_VERSION}"
    #: Where the operator's pods are, so that a NetworkPolicy can let them read the pressure.
    namespace: str = "default"
