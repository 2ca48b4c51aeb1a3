from tests.operator.specs import MODEL
from tie_operator.resource._inference import Inference


def body(name="llama", **spec):
    metadata = {"name": name, "namespace": "team", "uid": f"uid-{name}", "generation": 1}
    return {"metadata": metadata, "spec": MODEL | spec}


def inference(name="llama", **spec):
    return Inference.parse(body(name, **spec))
