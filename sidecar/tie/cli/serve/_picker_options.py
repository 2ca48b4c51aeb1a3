"""The picker's flags, which `tie router` takes too and hands on."""

import argparse
import importlib.util
import json
import re

from tie._errors import TieError
from tie.cli._options import between
from tie.cli.serve import _sidecar_options
from tie.router._constants import MAX_HOLD_SECONDS, TENANT_HEADER, Replica
from tie.router._limits import QueueLimits

_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_CORS_LISTS = {"origins": "[]", "methods": '["*"]', "headers": '["*"]'}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("shared queue").add_argument
    actions = [
        add(
            "--replica",
            action="append",
            required=True,
            metavar="HOST:PORT:SIDECAR_PORT",
            help="a vLLM and its sidecar, used whenever it is up. A name stands for all its "
            "addresses. Repeat it for more",
        ),
        add(
            "--max-queued-requests",
            type=between(int, 0, 200_000),
            default=QueueLimits.requests,
            metavar="N",
            help="past this many, the tenant with the most gets 429 (default: %(default)s)",
        ),
        add(
            "--max-queued-bytes",
            type=between(int, 0, 2**40),
            default=QueueLimits.bytes,
            metavar="N",
            help="the same for the size of their bodies (default: %(default)s)",
        ),
        add(
            "--timeout-seconds",
            type=between(float, 0.1, MAX_HOLD_SECONDS),
            default=QueueLimits.seconds,
            metavar="S",
            help="a request that is held this long gets 503 (default: %(default)g)",
        ),
        add(
            "--stall-seconds",
            type=between(float, 1, 86_400),
            default=QueueLimits.stall_seconds,
            metavar="S",
            help="a replica that has requests and takes no step for this long is left out, and "
            "gives back those that it has not begun to answer (default: %(default)g)",
        ),
        add(
            "--tenant-header",
            default=TENANT_HEADER,
            metavar="NAME",
            help="the header that names a request's tenant (default: %(default)s)",
        ),
        add(
            "--model-name",
            action="append",
            default=[],
            metavar="NAME",
            help="what /v1/models lists while no replica is up. Repeat it for more",
        ),
        add(
            "--use-priority",
            action="store_true",
            help="order a tenant's requests by their `priority` first",
        ),
        add(
            "--drain-seconds",
            type=between(float, 0, 2 * 86_400),
            default=120,
            metavar="S",
            help="how long requests get to finish once it is told to stop (default: %(default)s)",
        ),
    ]
    add = parser.add_argument_group(
        "as given to vLLM", "The CORS flags count only until a replica has shown its own."
    ).add_argument
    actions += [
        add("--root-path", default="", metavar="PATH", help="a prefix that routes may have"),
        add("--allow-credentials", action="store_true", help="let browsers send credentials"),
        *(
            add(
                f"--allowed-{what}",
                default=default,
                metavar="JSON",
                help=f"a list of the {what} that browsers may use (default: %(default)s)",
            )
            for what, default in _CORS_LISTS.items()
        ),
    ]
    _sidecar_options.add_arguments(parser, socket=False)
    parser.set_defaults(http_port=9490)
    own = {action.option_strings[0]: action.dest for action in actions}
    parser.set_defaults(child_flags=own | parser.get_default("child_flags"))


def prepare(args: argparse.Namespace) -> list[Replica]:
    """Fails now on what no restart could mend."""
    replicas = list(dict.fromkeys(map(Replica.parse, args.replica)))
    if len({replica[:2] for replica in replicas}) < len(replicas):
        raise TieError("two --replica flags give one HOST:PORT different sidecars")
    if not _HEADER_NAME.fullmatch(args.tenant_header):
        raise TieError(f"--tenant-header {args.tenant_header!r} is not a header's name")
    cors_lists(args)
    _sidecar_options.prepare(args)
    for module in ("cryptography", "starlette", "uvloop"):
        if importlib.util.find_spec(module) is None:
            raise ModuleNotFoundError(name=module)
    return replicas


def cors_lists(args: argparse.Namespace) -> tuple[list[str], list[str], list[str]]:
    def parse(what: str) -> list[str]:
        try:
            given = json.loads(text := getattr(args, f"allowed_{what}"))
        except (ValueError, RecursionError):
            given = None
        # vLLM takes a lone string too, and looks for "*" in it.
        items = [given] if isinstance(given, str) else given
        if not (isinstance(items, list) and all(isinstance(item, str) for item in items)):
            raise TieError(f'--allowed-{what} {text!r} is not a JSON list of text, such as ["*"]')
        return items

    return parse("origins"), parse("methods"), parse("headers")
