"""`tie picker`"""

import argparse
import gc
import logging
import os
import sys
from functools import partial

from tie.cli import _options
from tie.cli._options import between
from tie.cli.serve import _picker_options, _sidecar_options
from tie.process._signals import stop_event
from tie.process._supervisor import supervise

#: Beyond the drain, for saving what it has learned.
_SAVING_SECONDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With VLLM_API_KEY set, a request without that key gets 401."
    parser.add_argument(
        "--port",
        type=between(int, 1, 65535),
        default=9002,
        help="serve ext_proc on this port of 127.0.0.1 (default: %(default)s)",
    )
    parser.add_argument(
        "--gateway-port",
        type=between(int, 1, 65535),
        metavar="PORT",
        help="also serve it over TLS on this port of --http-host, for an InferencePool's gateway",
    )
    parser.add_argument(
        "--gateway-health-port",
        type=between(int, 1, 65535),
        metavar="PORT",
        help="serve gRPC's health checks without TLS on this port of --http-host",
    )
    parser.add_argument(
        "--keep-alive",
        action="store_true",
        help="restart the picker when it dies or hangs, instead of exiting",
    )
    _picker_options.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    replicas = _picker_options.prepare(args)
    if args.keep_alive:
        own = {
            "--port": args.port,
            "--gateway-port": args.gateway_port,
            "--gateway-health-port": args.gateway_health_port,
        }
        command = _sidecar_options.command(args, "picker")
        command += [f"{flag}={port}" for flag, port in own.items() if port]
        seconds = args.drain_seconds + _SAVING_SECONDS
        supervise(command, stop_event(), name="picker", stop_seconds=seconds)
        return 0

    # numpy's BLAS would start a thread for every core of the host.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The predictor's thread would otherwise keep the GIL from a request for 5 ms at a time.
    sys.setswitchinterval(0.0005)
    # Thousands of held requests make each collection slow, and they leave few cycles.
    gc.set_threshold(20_000)
    import uvloop

    from tie.prediction._forecaster import Batching
    from tie.prediction._loader import load_predictor
    from tie.router._admission import Admission
    from tie.router._limits import QueueLimits
    from tie.router._picker import Picker, Ports
    from tie.router.replicas._cors import CorsPolicy

    key, learning = os.environ.get("VLLM_API_KEY", ""), not args.no_online_learning
    picker = Picker(
        replicas,
        _options.settings(args),
        QueueLimits(
            args.max_queued_requests,
            args.max_queued_bytes,
            args.timeout_seconds,
            args.stall_seconds,
        ),
        Admission(
            key, args.tenant_header, tuple(args.model_name), args.use_priority, args.root_path
        ),
        CorsPolicy(*_picker_options.cors_lists(args), args.allow_credentials),
        Batching(args.batch_size, args.batch_wait_ms / 1000),
        partial(load_predictor, args.predictor, args.encoder, learning, args.state_dir),
    )
    ports = Ports(
        args.port, args.http_host, args.http_port, args.gateway_port, args.gateway_health_port
    )
    uvloop.new_event_loop().run_until_complete(picker.run(ports, args.drain_seconds))
    # All is saved. An ordinary exit would wait for a thread that may be in a long download.
    logging.shutdown()
    os._exit(0)
