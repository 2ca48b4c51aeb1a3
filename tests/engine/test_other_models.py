"""Real vLLM with a pooling model, and with a vision model on two data-parallel engines."""

import base64
import io
import math
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.engine.api import call, chat, exactly
from tests.support.waiting import eventually
from tie.bench._local import Server, get, metric
from tie.protocol._pressure import PodPressureReport
from tie_operator.autoscaling._pressure import PressureReader
from tie_operator.autoscaling._scaler import Scaler
from tie_operator.resource._spec import Autoscaling


def test_pooling_requests(encoder_dir, tmp_path):
    flags = ("--runner", "pooling", "--max-num-seqs", "2", "--encoder", str(encoder_dir))
    flags += ("--max-num-queued-reqs", "40")
    texts = ["a cat", "a kitten", "tax law"] * 10
    with Server(encoder_dir, *flags, log=tmp_path / "log") as server:
        data = call(server, "/v1/embeddings", input=texts)["data"]
        eventually(lambda: metric(server.sidecar_url, "tie_admissions_total") == len(texts))
        eventually(lambda: metric(server.sidecar_url, "tie_running_requests") == 0)
        eventually(lambda: metric(server.sidecar_url, "tie_prompt_tokens_total") > len(texts))
        assert metric(server.sidecar_url, "tie_kv_tokens") == math.inf

        def rejecting():
            report = PodPressureReport.model_validate_json(get(f"{server.sidecar_url}/pressure"))
            return report.rejected_seconds_per_second and report

        # Any three of these pass the limit of 40.
        long = ["tax law " * 100] * 20
        with ThreadPoolExecutor(8) as pool:
            calls = [pool.submit(call, server, "/v1/embeddings", input=long) for _ in range(8)]
            report = eventually(rejecting)
        assert {error.code for each in calls if (error := each.exception())} == {503}
        counters = (server.url, "vllm:admission_rejections_total")
        eventually(
            lambda: metric(server.sidecar_url, "tie_rejected_requests_total") == metric(*counters)
        )
    assert report.arriving_seconds_per_second > 0
    policy, pods = Autoscaling(maxReplicas=8), [PressureReader().pressure(report)] * 3
    assert Scaler(3, now=-1000).decide(policy, pods, 3, now=0).replicas >= 3
    likeness = [
        sum(a * b for a, b in zip(data[0]["embedding"], d["embedding"], strict=True)) for d in data
    ]
    assert likeness[0] > likeness[1] > likeness[2]
    assert likeness == pytest.approx(likeness[:3] * 10, abs=0.02)


@pytest.fixture
def vision_model(replay_model, tmp_path):
    """A random LLaVA around the replay model."""
    import transformers as hf

    tokenizer = hf.AutoTokenizer.from_pretrained(replay_model)
    tokenizer.add_special_tokens({"extra_special_tokens": ["<image>"]})
    text = hf.AutoConfig.from_pretrained(replay_model, vocab_size=len(tokenizer))
    vision = hf.CLIPVisionConfig(
        hidden_size=64,
        intermediate_size=64,
        num_hidden_layers=2,
        num_attention_heads=1,
        image_size=32,
        patch_size=8,
    )
    config = hf.LlavaConfig(
        vision_config=vision,
        text_config=text,
        image_token_index=tokenizer.convert_tokens_to_ids("<image>"),
        image_seq_length=16,
        architectures=["LlavaForConditionalGeneration"],
    )
    images = hf.CLIPImageProcessor(size={"shortest_edge": 32}, crop_size=32)
    processor = hf.LlavaProcessor(
        images,
        tokenizer,
        patch_size=8,
        vision_feature_select_strategy="default",
        num_additional_image_tokens=1,
        chat_template=tokenizer.chat_template,
    )
    config.save_pretrained(tmp_path / "llava")
    processor.save_pretrained(tmp_path / "llava")
    return tmp_path / "llava"


def test_images_on_two_engines_that_share_one_sidecar(vision_model, encoder_dir, tmp_path):
    from PIL import Image

    Image.new("RGB", (32, 32), "red").save(png := io.BytesIO(), "PNG")
    url = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    prompt = [{"type": "image_url", "image_url": {"url": url}}, {"type": "text", "text": "What?"}]
    lengths = list(range(100, 116))
    flags = [
        *("--data-parallel-size", "2", "--max-num-seqs", "1", "--max-model-len", "4096"),
        *("--load-format", "dummy", "--encoder", str(encoder_dir)),
        *("--ttft-seconds", "900", "--tpot-seconds", "60"),
    ]
    env = {"VLLM_CPU_OMP_THREADS_BIND": "nobind", "OMP_NUM_THREADS": "1"}
    with Server(vision_model, *flags, log=tmp_path / "log", env=env) as server:
        assert metric(server.sidecar_url, "tie_engines_connected") == 2
        with ThreadPoolExecutor(len(lengths)) as pool:
            answers = list(pool.map(lambda n: chat(server, prompt, **exactly(n)), lengths))
        assert [answer["usage"]["completion_tokens"] for answer in answers] == lengths
        eventually(lambda: metric(server.sidecar_url, "tie_admissions_total") == len(lengths))
        assert metric(server.sidecar_url, "tie_admissions_total", order="sidecar") > 0
        assert metric(server.sidecar_url, "tie_predictions_total", result="ok") > 0
        assert metric(server.sidecar_url, "tie_prompt_tokens_total") > 16 * (len(lengths) - 2)
        judged = "tie_objective_requests_total"
        eventually(lambda: metric(server.sidecar_url, judged, result="met") == len(lengths))
        for engine in "01":
            eventually(lambda e=engine: metric(server.url, "tie_engine_fallback", engine=e) == 0)
            assert metric(server.url, "vllm:request_success_total", engine=engine) > 0

        with ThreadPoolExecutor(len(lengths)) as pool:
            last = pool.map(lambda n: chat(server, "Last words", **exactly(n)), lengths)
            arrived = ("tie_admissions_total", "tie_queue_depth")
            eventually(lambda: sum(metric(server.sidecar_url, name) for name in arrived) == 32)
            assert metric(server.sidecar_url, "tie_queue_depth") > 0
            server.process.send_signal(signal.SIGTERM)
        assert [answer["usage"]["completion_tokens"] for answer in last] == lengths
