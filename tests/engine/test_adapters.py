"""Real vLLM follows the list of LoRA adapters that the operator writes for it."""

import json
import urllib.error

import pytest
from safetensors.numpy import load_file, save_file

from tests.engine.api import call, post
from tests.engine.test_hub import hub  # noqa: F401
from tests.support.adapters import LORA_FLAGS, adapter
from tests.support.waiting import eventually
from tie.bench._local import PLUGIN_ONLY, Server, get
from tie_operator.rendering._adapters import FLAGS, listing
from tie_operator.rendering._containers import words
from tie_operator.resource._model import Model
from tie_operator.status._adapters import adapters_cause

COMMIT = "1" * 40
ODD_NAME = 'a "b" $(c) 模型'


def changed(folder, weights=lambda each: each, **config):
    adapter(folder)
    path = folder / "adapter_model.safetensors"
    save_file({name: weights(each) for name, each in load_file(path).items()}, path)
    path = folder / "adapter_config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | config))
    return str(folder)


def test_adapters_come_and_go_and_fail_alone(replay_model, hub, tmp_path):  # noqa: F811
    """One story, since real vLLM is slow to start."""
    snapshots = tmp_path / "hf/hub/models--org--sql/snapshots"
    snapshots.mkdir(parents=True)
    changed(snapshots / COMMIT, lambda each: 30 * each)
    other = changed(tmp_path / "other", lambda each: 60 * each)
    sql = {"sql": f"hf://org/sql:{COMMIT}"}
    broken = {
        "private": "hf://org/private",
        "absent": "/no/such/folder",
        "large": changed(tmp_path / "large", r=64),
        "misshapen": changed(tmp_path / "misshapen", lambda each: each.repeat(2, axis=1)),
    }

    def publish(sources):
        listed = [{"name": name, "source": source} for name, source in sources.items()]
        model = Model.model_validate({"name": "base", "adapters": listed})
        (tmp_path / "draft").write_text(listing(model))
        (tmp_path / "draft").replace(tmp_path / "list")
        return model.adapters

    def cause(adapters):
        return adapters_cause(adapters, {"pod": json.loads(get(f"{server.url}/tie/adapters"))})

    def served():
        return {card["id"] for card in json.loads(get(f"{server.url}/v1/models"))["data"]}

    def opinion(name):
        """The log-probabilities of a prompt, which differ with the weights."""
        body = {"model": name, "prompt": "SELECT name FROM", "max_tokens": 1, "prompt_logprobs": 0}
        _, *tokens = call(server, "/v1/completions", **body)["choices"][0]["prompt_logprobs"]
        return [entry["logprob"] for token in tokens for entry in token.values()]

    def refusal(route, **body):
        with pytest.raises(urllib.error.HTTPError) as error:
            post(server, route, **body)
        return error.value.code

    publish(sql)
    env = {"_TIE_ADAPTERS": str(tmp_path / "list"), "HF_HOME": str(tmp_path / "hf")}
    env |= {"HF_ENDPOINT": hub, "HF_HUB_OFFLINE": "0"}
    env["TORCH_COMPILE_DISABLE"] = "1"  # Log-probabilities would start a C++ compiler.
    flags = [*LORA_FLAGS, "--max-loras=2", *words(FLAGS), "--max-model-len=1024"]
    flags += ["--served-model-name", "base", "alias"]
    with Server(replay_model, *flags, log=tmp_path / "log", command=PLUGIN_ONLY, env=env) as server:
        assert served() == {"base", "alias", "sql"}, "it is healthy only once it has its adapters"
        base, tuned = opinion("alias"), opinion("sql")
        assert tuned != pytest.approx(base, abs=0.01)
        assert refusal("/v1/load_lora_adapter", lora_name="mine", lora_path=other) == 404
        assert refusal("/v1/unload_lora_adapter", lora_name="sql") == 404

        wanted = publish(sql | {ODD_NAME: other} | broken)
        eventually(lambda: cause(wanted).message.count("see the log") == len(broken))
        for problem in ("private was not found", "absent was not found", "large needs a higher"):
            assert problem in cause(wanted).message
        assert "misshapen was rejected" in cause(wanted).message
        eventually(lambda: served() == {"base", "alias", "sql", ODD_NAME})
        assert opinion("sql") == pytest.approx(tuned, abs=0.001)
        second = opinion(ODD_NAME)
        assert second != pytest.approx(tuned, abs=0.01)

        wanted = publish({"sql": other})
        eventually(lambda: cause(wanted).reason == "Loaded")
        assert opinion("sql") == pytest.approx(second, abs=0.001)

        long = {"max_tokens": 1000, "ignore_eos": True, "stream_options": {"include_usage": True}}
        with post(server, "/v1/completions", model="sql", prompt="A", stream=True, **long) as rest:
            publish({})
            eventually(lambda: served() == {"base", "alias"})
            *_, usage, _done = rest.read().decode().strip().split("\n\n")
        assert json.loads(usage.removeprefix("data: "))["usage"]["completion_tokens"] == 1000
        assert refusal("/v1/completions", model="sql", prompt="A") == 404
        assert opinion("base") == pytest.approx(base, abs=0.001)
