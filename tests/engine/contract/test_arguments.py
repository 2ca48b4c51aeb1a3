"""vLLM's real parser and application, on the arguments that TIE and its operator hand it."""

import os
import re
from unittest import mock

import pytest
from starlette.testclient import TestClient, WebSocketDenialResponse

from tests.operator.test_engine import PARALLEL, container
from tie._errors import TieError
from tie.engine.__main__ import _serve

KEY = {"Authorization": "Bearer sesame"}


@pytest.fixture
def parse(monkeypatch):
    import tests.engine.contract.driver  # noqa: F401, I001
    from vllm.entrypoints.cli.serve import ServeSubcommand

    started = []
    monkeypatch.setattr(ServeSubcommand, "cmd", staticmethod(started.append))
    monkeypatch.setattr("sys.argv", [])

    def parse(*words):
        with mock.patch.dict(os.environ), mock.patch("tie.engine._metrics.REGISTRY", None):
            _serve(["model", *words])
        return started.pop()

    return parse


def client(args):
    from vllm.entrypoints.launchers.app import build_app

    app = build_app(args, ("generate",))

    async def session(websocket):
        await websocket.accept()

    app.router.add_websocket_route("/session", session)
    return TestClient(app, raise_server_exceptions=False)


def test_every_route_but_health_and_metrics_needs_the_key(parse, monkeypatch):
    monkeypatch.setenv("VLLM_API_KEY", "sesame")
    monkeypatch.setenv("VLLM_SERVER_DEV_MODE", "1")
    http = client(parse("--middleware=tie.engine._drain.Drain"))
    routes = http.get("/openapi.json", headers=KEY).json()["paths"]
    assert {"/invocations", "/tokenize", "/collective_rpc"} <= routes.keys()
    answered = {
        path
        for path, methods in (routes | {"/docs": ["get"], "/tie/drain": ["get"]}).items()
        for method in methods
        if http.request(method, re.sub(r"\{.*?\}", "x", path)).status_code != 401
    }
    assert answered == {"/health", "/ping", "/metrics"}
    assert http.get("/version", headers=KEY).status_code == 200
    assert http.get("/version", headers={"Authorization": "Bearer other"}).status_code == 401
    preflight = {"Origin": "http://app", "Access-Control-Request-Method": "POST"}
    assert "access-control-allow-methods" in http.options("/tokenize", headers=preflight).headers
    with pytest.raises(WebSocketDenialResponse) as denial, http.websocket_connect("/session"):
        pass
    assert denial.value.status_code == 401


def test_the_keys_of_a_config_file_count_behind_a_root_path(parse, tmp_path):
    (tmp_path / "vllm.yaml").write_text("api-key: [other, sesame]\nroot-path: /llm")
    http = client(parse(f"--config={tmp_path}/vllm.yaml"))
    assert http.get("/llm/version").status_code == 401
    assert http.get("/llm/version", headers=KEY).status_code == 200
    assert http.get("/llm/metrics").status_code == http.get("/metrics").status_code == 200


def test_with_no_key_nothing_is_guarded(parse):
    assert client(parse()).get("/version").status_code == 200


@pytest.mark.parametrize("line", ["api-key: x", "api_k: x", "allowed-origins: [a, --api-key, x]"])
def test_a_pods_config_file_cannot_set_what_the_operator_owns(parse, line, monkeypatch, tmp_path):
    monkeypatch.setenv("_TIE_OWNED_FLAGS", "--uds --api-key")
    (tmp_path / "vllm.yaml").write_text(f"seed: 1\n{line}")
    with pytest.raises(TieError, match="sets --api-key, which the operator owns"):
        parse("--config", f"{tmp_path}/vllm.yaml")


@pytest.mark.parametrize("engine", [engine for engine, _ in PARALLEL])
def test_vllm_takes_just_the_pods_gpus(parse, engine):
    args = parse(*container(engine={"gpus": 8, **engine})["args"][1:])
    world = args.tensor_parallel_size * args.pipeline_parallel_size
    assert world * args.prefill_context_parallel_size * args.data_parallel_size == 8


def test_on_the_cpu_the_context_is_fitted_to_the_cache(parse):
    assert parse(*container(engine={"gpus": 0})["args"][1:]).max_model_len == -1
