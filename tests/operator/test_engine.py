"""The vLLM container, for specs as users write them."""

import pytest

from tests.operator.builders import inference
from tie._errors import TieError
from tie.engine._home import settle
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._pod import pod_template

STOCK = Installation()


def container(installation=STOCK, **spec):
    [engine] = pod_template(inference(**spec), installation)["spec"]["containers"]
    return engine | {"env": {each["name"]: each.get("value") for each in engine["env"]}}


#: With 8 GPUs: the engine's further fields, and the tensor size that they leave.
PARALLEL = [
    ({"pipelineParallelSize": 2, "dataParallelSize": 2}, 2),
    ({"extraArgs": ["--pipeline-parallel-size=2"]}, 4),
    ({"extraArgs": ["--pipeline_parallel_size", "2", "-dp", "4"]}, 1),
    ({"extraArgs": ["--pipeline-par", "8", "-pp=2"]}, 4),
    ({"extraArgs": ["--prefill-context-parallel-size", "2"], "dataParallelSize": 2}, 2),
    ({"extraArgs": ["-pcp", "4"]}, 2),
    ({"extraArgs": ["--decode-context-parallel-size", "2"]}, 8),
]


@pytest.mark.parametrize(
    ("engine", "tensor"),
    [
        *PARALLEL,
        ({"extraArgs": ["-dp", "16", "--data-parallel-size-local", "2"]}, 4),
        ({"extraArgs": ["-pp", "2", "--nnodes", "2"]}, 8),
        ({"extraArgs": ["-pp", "2", "--distributed-executor-backend=ray"]}, 8),
    ],
)
def test_the_tensor_size_is_what_the_other_sizes_leave(engine, tensor):
    assert f"--tensor-parallel-size={tensor}" in container(engine={"gpus": 8, **engine})["args"]


@pytest.mark.parametrize(
    ("engine", "cause"),
    [
        ({"extraArgs": ["-pp=2", "-dp=4"]}, "pipeline 2 × data 4 need a multiple of 8 GPUs, not 4"),
        ({"extraArgs": ["-pp=2"], "tensorParallelSize": 4}, "tensor 4 × pipeline 2 need 8 GPUs"),
        ({"extraArgs": ["-dp=4"], "dataParallelSize": 2}, "is 2, but extraArgs make it 4"),
    ],
)
def test_sizes_that_do_not_fit_are_refused_with_their_product(engine, cause):
    with pytest.raises(TieError, match=f"spec.engine.extraArgs: .*{cause}"):
        inference(engine={"gpus": 4, **engine})


@pytest.mark.parametrize(
    ("resource", "installation", "image"),
    [
        ("nvidia.com/mig-1g.10gb", {}, "vllm/vllm-openai:v0.32.0"),
        ("amd.com/gpu", {}, "vllm/vllm-openai-rocm:v0.32.0"),
        ("gpu.intel.com/xe", {"engine_image": "r:5/vllm-openai:1"}, "r:5/vllm-openai-xpu:1"),
        ("amd.com/gpu", {"engine_image": "rocm/vllm:1"}, "rocm/vllm:1"),
        ("habana.ai/gaudi", {"engine_images": {"habana.ai/gaudi": "gaudi:1"}}, "gaudi:1"),
    ],
)
def test_the_image_follows_the_resource(resource, installation, image):
    engine = {"gpuResource": resource}
    assert container(Installation(**installation), engine=engine)["image"] == image


def test_a_device_with_no_stock_image_needs_one_named():
    engine = {"gpuResource": "google.com/tpu"}
    with pytest.raises(TieError, match=r"spec\.engine\.image: must be set"):
        container(engine=engine)
    overlay = {"spec": {"containers": [{"name": "vllm", "image": "tpu:1"}]}}
    assert container(engine=engine, podTemplate=overlay)["image"] == "tpu:1"


@pytest.mark.parametrize(
    ("name", "source", "revision"),
    [
        ("hf://org/model", "org/model", []),
        ("hf://org/model:v2", "org/model", ["--revision=v2"]),
        ("s3://bucket/model", "s3://bucket/model", []),
        ("org/model-GGUF:Q4_K_M", "org/model-GGUF:Q4_K_M", []),
    ],
)
def test_a_models_address(name, source, revision):
    words = container(model={"name": name})["args"]
    assert words[0] == source
    assert f"--served-model-name={source}" in words
    assert [word for word in words if "revision" in word] == revision


@pytest.mark.parametrize(
    ("engine", "gibibytes"),
    [
        ({}, "4"),
        ({"resources": {"requests": {"memory": "8Gi"}, "limits": {"memory": "32Gi"}}}, "8"),
        ({"resources": {"limits": {"memory": "2G"}}}, "1"),
        ({"env": [{"name": "VLLM_CPU_KVCACHE_SPACE", "value": "40"}]}, "40"),
        ({"extraArgs": ["--kv_cache_memory_bytes=1G"]}, None),
        ({"extraArgs": ["--gpu-memory-utilization", "0.5"]}, None),
        ({"gpus": 1}, None),
    ],
)
def test_on_the_cpu_the_cache_has_a_size(engine, gibibytes):
    built = container(engine={"gpus": 0, **engine})
    assert built["env"].get("VLLM_CPU_KVCACHE_SPACE") == gibibytes
    assert ("--max-model-len=auto" in built["args"]) == (gibibytes not in (None, "40"))


def test_a_config_file_may_not_displace_the_secrets_key():
    def owned(**model):
        built = container(model={"name": "m", **model}, engine={"extraArgs": ["--config=/c.yaml"]})
        return built["env"]["_TIE_OWNED_FLAGS"].split()

    assert set(owned(apiKeySecret={"name": "s", "key": "k"})) - set(owned()) == {"--api-key"}
    assert "--uds" in owned()


def test_downloads_go_to_the_pods_volume_unless_the_image_brings_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr("os.path.ismount", lambda _: False)
    built = container()
    volume = built["env"]["_TIE_HOME"]
    assert volume in [mount["mountPath"] for mount in built["volumeMounts"]]

    def settled(**env):
        settle(env := built["env"] | env)
        return env["HOME"], env["HF_HOME"], env["USER"]

    home, cache = str(tmp_path), tmp_path / ".cache/huggingface"
    (cache / "hub").mkdir(parents=True)
    assert settled(HOME=home, USER="root") == (home, f"{volume}/huggingface", "root")
    assert settled(HOME=f"{home}/none", HF_HOME="/mine") == (volume, "/mine", "vllm")
    (cache / "hub/weights").touch()
    assert settled(HOME=home)[1] == str(cache)
