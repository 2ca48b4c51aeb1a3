"""What Envoy does with a request."""

import re
from typing import Any

from tie.router._constants import (
    ATTEMPT_HEADER,
    DESTINATION_HEADER,
    MAX_ATTEMPTS,
    MAX_BODY_BYTES,
    MAX_HOLD_SECONDS,
    POD_FAILURES,
    REQUEST_HEADER,
)
from tie.router._responses import NO_PICKER, too_large
from tie.router._routes import BROADCAST, REPEATABLE, STATEFUL
from tie.router.envoy._config import Json, socket_address, typed
from tie.scheduling._objective import WAITED_HEADER
from tie_proto._transport import RETRY_HEADER

_ROUTER = typed("envoy.filters.http.router", "filters.http.router.v3.Router")
#: With neither a pod nor a picker, a request is tried for about a minute while one of them starts.
_RETRIES = 120
#: With no picker, the status of a request for a stored response. A 404 has other pods tried.
_STORED_HEADER = "x-tie-stored"
_STORED_ATTEMPTS = 10
#: The status from a chosen pod, if another may be tried. The picker may have died since it chose.
_CHOSEN_HEADER = "x-tie-chosen"
_FAILED = {"safe_regex": {"regex": "|".join(map(str, POD_FAILURES))}}
_CHANGING = {"safe_regex": {"regex": "POST|DELETE"}}


def front(host: str, port: int) -> Json:
    retries = {
        "retry_on": "retriable-headers",
        "retriable_headers": [
            _header(RETRY_HEADER),
            _header(_STORED_HEADER, string_match={"exact": "404"}),
            _header(_CHOSEN_HEADER, string_match=_FAILED),
        ],
        "num_retries": _RETRIES,
        "retry_back_off": {"base_interval": "0.1s", "max_interval": "1s"},
    }
    manager = _manager(
        "front",
        [_route("picked", retry_policy=retries)],
        host={
            "include_request_attempt_count": True,
            "request_headers_to_add": [_setting(REQUEST_HEADER, "%UNIQUE_ID%")],
            "response_headers_to_remove": [RETRY_HEADER, _STORED_HEADER, _CHOSEN_HEADER],
        },
        # A client is then external, and the x-envoy headers with which it could steer are dropped.
        use_remote_address=True,
        early_header_mutation_extensions=[
            typed(
                "envoy.http.early_header_mutation.header_mutation",
                "http.early_header_mutation.header_mutation.v3.HeaderMutation",
                mutations=[{"remove": DESTINATION_HEADER}, {"remove": WAITED_HEADER}],
            )
        ],
        request_headers_timeout="60s",
        # For sending a request, not for its answer.
        request_timeout="300s",
    )
    return _listener(
        "front",
        manager,
        address=socket_address(host, port),
        tcp_backlog_size=8192,
        traffic_direction="INBOUND",
    )


def picked(timeout_seconds: float) -> Json:
    picker = typed(
        "envoy.filters.http.ext_proc",
        "filters.http.ext_proc.v3.ExternalProcessor",
        grpc_service={"envoy_grpc": {"cluster_name": "picker"}},
        # In duplex mode the picker would hold the bodies, and lose them if it died.
        processing_mode={
            "request_header_mode": "SEND",
            "request_body_mode": "BUFFERED",
            "response_header_mode": "SEND",
            "response_body_mode": "NONE",
            "response_trailer_mode": "SEND",
        },
        failure_mode_allow=True,
        message_timeout=f"{min(timeout_seconds + 30, MAX_HOLD_SECONDS):.0f}s",
    )
    manager = _manager(
        "picked",
        [*_as_chosen(), *_with_no_picker()],
        [picker],
        host={"request_headers_to_remove": [REQUEST_HEADER]},
        local_reply_config={"mappers": [_try_again(), _too_large()]},
    )
    return _listener("picked", manager, internal_listener={})


def status(host: str, port: int) -> Json:
    """Two pages of the admin interface, whose others could stop Envoy."""
    routes = [
        _route("admin", {"path": "/ready"}),
        _route("admin", {"path": "/metrics"}, prefix_rewrite="/stats/prometheus"),
    ]
    return _listener("status", _manager("status", routes), address=socket_address(host, port))


def _as_chosen() -> list[Json]:
    chosen, early = _header(DESTINATION_HEADER), _attempt_below(MAX_ATTEMPTS)
    marked = {"response_headers_to_add": [_setting(_CHOSEN_HEADER, "%RESPONSE_CODE%")]}
    return [
        *(_route("chosen", _having(chosen, early, header)) | marked for header in _repeatable()),
        _route("chosen", _having(chosen)),
    ]


def _with_no_picker() -> list[Json]:
    """Envoy knows neither which pods fail nor what they serve, so it tries several."""
    elsewhere = {
        "retry_on": "retriable-status-codes",
        "retriable_status_codes": [404, *POD_FAILURES],
        "num_retries": MAX_ATTEMPTS - 1,
        "retry_host_predicate": [
            typed(
                "envoy.retry_host_predicates.previous_hosts",
                "retry.host.previous_hosts.v3.PreviousHostsPredicate",
            )
        ],
        "host_selection_retry_max_attempts": 100,
    }
    stored = _having(_path(STATEFUL), _attempt_below(_STORED_ATTEMPTS))
    # Sent to one pod only, such a request would succeed and leave the pods different.
    wait_for_picker = {
        "match": _having(_path(BROADCAST), _header(":method", string_match=_CHANGING)),
        "direct_response": {"status": 503, "body": {"inline_string": NO_PICKER.body.decode()}},
        "response_headers_to_add": [
            _setting(name, value) for name, value in NO_PICKER.headers.items()
        ],
    }
    return [
        _route("pods", stored, retry_policy=elsewhere)
        | {"response_headers_to_add": [_setting(_STORED_HEADER, "%RESPONSE_CODE%")]},
        *(_route("pods", _having(header), retry_policy=elsewhere) for header in _repeatable()),
        wait_for_picker,
        _route("pods"),
    ]


def _try_again() -> Json:
    """Marks the errors of requests that reached no pod, or whose pod died before it answered."""
    cut_off = [
        {"response_flag_filter": {"flags": ["UC", "UR"]}},
        {"header_filter": {"header": _attempt_below(MAX_ATTEMPTS)}},
        {"or_filter": {"filters": [{"header_filter": {"header": one}} for one in _repeatable()]}},
    ]
    causes = [
        {"response_flag_filter": {"flags": ["UF", "UH"]}},
        {"and_filter": {"filters": cut_off}},
    ]
    return {
        "filter": {"or_filter": {"filters": causes}},
        "headers_to_add": [_setting(RETRY_HEADER, "1")],
    }


def _too_large() -> Json:
    status = {"comparison": {"value": {"default_value": 413}}}
    return {
        "filter": {"status_code_filter": status},
        "body": {"inline_string": too_large(MAX_BODY_BYTES).body.decode()},
        "body_format_override": {
            "text_format_source": {"inline_string": "%LOCAL_REPLY_BODY%"},
            "content_type": "application/json",
        },
    }


def _repeatable() -> list[Json]:
    """A request is if it has either of these."""
    return [_path(REPEATABLE), _header(":method", string_match={"exact": "GET"})]


def _path(pattern: re.Pattern[str]) -> Json:
    """The header has the query too, in which no route may be found."""
    regex = pattern.pattern.replace(".", "[^?]").replace("[^/]", "[^/?]")
    return _header(":path", string_match={"safe_regex": {"regex": rf"{regex}(\?.*)?"}})


def _attempt_below(number: int) -> Json:
    return _header(ATTEMPT_HEADER, range_match={"start": 1, "end": number})


def _having(*headers: Json) -> Json:
    return {"prefix": "/", "headers": list(headers)}


def _setting(name: str, value: str) -> Json:
    return {"header": {"key": name, "value": value}, "append_action": "OVERWRITE_IF_EXISTS_OR_ADD"}


def _header(name: str, **match: Any) -> Json:
    return {"name": name, **(match or {"present_match": True})}


def _route(cluster: str, match: Json | None = None, **action: Any) -> Json:
    return {
        "match": match or {"prefix": "/"},
        "route": {"cluster": cluster, "timeout": "0s", **action},
    }


def _manager(
    name: str,
    routes: list[Json],
    filters: list[Json] | None = None,
    host: Json | None = None,
    **fields: Any,
) -> Json:
    hosts = [{"name": name, "domains": ["*"], "routes": routes, **(host or {})}]
    return typed(
        "envoy.filters.network.http_connection_manager",
        "filters.network.http_connection_manager.v3.HttpConnectionManager",
        stat_prefix=name,
        route_config={"virtual_hosts": hosts},
        http_filters=[*(filters or ()), _ROUTER],
        upgrade_configs=[{"upgrade_type": "websocket", "filters": [_ROUTER]}],
        # An answer that is not streamed is silent until it is complete.
        stream_idle_timeout="0s",
        generate_request_id=False,
        http_protocol_options={"accept_http_10": True, "default_host_for_http_10": "tie"},
        http2_protocol_options={"initial_stream_window_size": MAX_BODY_BYTES},
        **fields,
    )


def _listener(name: str, manager: Json, **fields: Any) -> Json:
    # With port reuse, a second Envoy on the same port would silently take half of the clients.
    exclusive = {"enable_reuse_port": False} if "address" in fields else {}
    return {
        "name": name,
        "per_connection_buffer_limit_bytes": MAX_BODY_BYTES,
        "filter_chains": [{"filters": [manager]}],
        **exclusive,
        **fields,
    }
