"""As an InferencePool's gateway has it: real Envoy in duplex mode, over TLS."""

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from tests.router.rig import CHAT, chat, send, statuses
from tests.router.test_queue import fill
from tests.support.waiting import eventually
from tie.bench._local import free_port, metric
from tie.router._envoy_parts import typed
from tie.router._server import SERVICE
from tie.router._terms import DESTINATION_HEADER

pytestmark = pytest.mark.slow

#: Stands in for a gateway's own choice of endpoints.
SUBSET_FILTER = """
function envoy_on_request(handle)
  local wanted = handle:headers():get("x-subset")
  if wanted then
    handle:streamInfo():dynamicMetadata():set(
      "envoy.lb.subset_hint", "x-gateway-destination-endpoint-subset", {wanted})
  end
end
"""


@pytest.fixture
def gateway(router):
    """It connects by the pick's metadata, where TIE's own Envoy goes by the header."""

    def adapt(config):
        clusters = {one["name"]: one for one in config["static_resources"]["clusters"]}
        picker = clusters["picker"]
        (endpoint,) = picker["load_assignment"]["endpoints"][0]["lb_endpoints"]
        endpoint["endpoint"]["address"]["socket_address"]["port_value"] = port
        picker["transport_socket"] = typed(
            "envoy.transport_sockets.tls",
            "transport_sockets.tls.v3.UpstreamTlsContext",
            common_tls_context={"alpn_protocols": ["h2"]},
        )
        key = {"key": "envoy.lb", "path": [{"key": DESTINATION_HEADER}]}
        clusters["chosen"]["original_dst_lb_config"] = {"metadata_key": key}
        (chain,) = config["static_resources"]["listeners"][1]["filter_chains"]
        filters = chain["filters"][0]["typed_config"]["http_filters"]
        ext_proc = filters[0]["typed_config"]
        ext_proc["failure_mode_allow"] = False
        ext_proc["processing_mode"] |= {
            "request_body_mode": "FULL_DUPLEX_STREAMED",
            "response_body_mode": "FULL_DUPLEX_STREAMED",
            "request_trailer_mode": "SEND",
        }
        ext_proc["metadata_options"] = {
            "forwarding_namespaces": {"untyped": ["envoy.lb.subset_hint"]},
            "receiving_namespaces": {"untyped": ["envoy.lb"]},
        }
        source = {"inline_string": SUBSET_FILTER}
        filters.insert(0, typed("lua", "filters.http.lua.v3.Lua", default_source_code=source))

    port = free_port()
    return lambda *pods, flags=(): router(
        *pods, flags=[f"--gateway-port={port}", *flags], adapt=adapt
    )


def test_requests_are_held_refused_and_streamed_whole(pod, gateway):
    front = gateway(one := pod(), flags=["--max-queued-requests=3"])
    asked = fill(front, one)
    large = chat("length 900 " + "é" * 500_000, stream=True)
    asked += [send(front.url + CHAT, large), front.ask("length 5", stream=True)]
    gone = front.ask()
    front.holds(3)
    assert front.ask().result().status == 429
    gone.cancel()
    front.holds(2)
    assert send(f"{front.url}/v1/models").result().body == b"done"
    one.flow()
    assert [future.result().body for future in asked] == [b"done"] * 2 + [b"begun done"] * 2
    assert one.seen[-1].body == large
    assert metric(
        front.status_url, "envoy_cluster_ssl_handshake_total", envoy_cluster_name="picker"
    )
    eventually(lambda: front.pressure()["running_requests"] == 0)


def test_a_subset_binds_the_pick_and_health_follows_the_drain(pod, gateway):
    pods = pod(), pod()
    front = gateway(*pods)
    for one in pods:
        one.flow()
        answers = [front.ask(headers={"x-subset": one.address}).result() for _ in range(3)]
        assert {answer.headers["x-pod"] for answer in answers} == {one.address}
    nowhere = {"x-subset": f"127.0.0.1:{free_port()}"}
    asked = [front.ask(headers=nowhere), send(f"{front.url}/v1/models", None, nowhere)]
    assert statuses(asked) == [503, 503]

    with grpc.insecure_channel(
        f"127.0.0.1:{front.picker_port}", [("grpc.enable_http_proxy", 0)]
    ) as channel:

        def serving():
            check = health_pb2_grpc.HealthStub(channel).Check
            asks = [
                health_pb2.HealthCheckRequest(service=n) for n in ("liveness", "readiness", SERVICE)
            ]
            return [check(ask).status == health_pb2.HealthCheckResponse.SERVING for ask in asks]

        assert serving() == [True, True, True]
        front.picker.terminate()
        eventually(lambda: serving() == [True, False, False])


def test_a_gateway_that_never_fails_open_loses_nothing_to_bad_bodies_or_a_drain(pod, gateway):
    front = gateway(one := pod())
    asked = [*fill(front, one), front.ask(), send(front.url + CHAT, b"[" * 10**6)]
    eventually(lambda: len(one.in_hand) == 3)
    front.holds(1)
    front.picker.terminate()
    asked.append(front.ask())
    front.holds(2)
    one.flow()
    assert statuses(asked) == [200] * 5
