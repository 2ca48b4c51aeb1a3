"""What the plug-in and TIE's other parts must agree on. Standard library only."""

import os
from pathlib import Path

SOCKET_VARIABLE = "TIE_SOCKET"
#: On a response, it has the router's Envoy send the request through the picker again.
RETRY_HEADER = "x-tie-retry"
#: These need no API key. `/ping` is SageMaker's name for `/health`.
OPEN_PATHS = ("/health", "/ping", "/metrics", "/metrics/")

#: A conversation is known by hashes of its prompt, about this far apart.
STRIDE_TOKENS = 256

MAX_BLOCKS = 2048
MAX_MESSAGE_BYTES = 4 * 2**20
MAX_PROMPT_CHARACTERS = 16_384
MAX_REQUESTS = 200_000
MAX_SLOTS = 1_000_000
MAX_STREAMS = 256


def default_socket() -> Path:
    return Path(os.environ.get(SOCKET_VARIABLE) or Path.home() / ".cache/tie/sidecar.sock")


def address(socket: Path) -> str:
    """gRPC reads its targets as URIs, so a path's own `?`, `#` and `%` need escaping."""
    path = str(socket.absolute())
    return "unix:" + "".join(f"%{ord(c):02X}" if c in "%?# " else c for c in path)
