"""Makes the pods of a LeaderWorkerSet's group start, drain and restart vLLM together.

vLLM's ranks cannot rejoin each other, and an idle one does not notice that another has gone.
LeaderWorkerSet could recreate the group, but would do so on a restart of the sidecar too. So each
worker holds a connection to its leader. Nobody starts vLLM until all are connected, and everybody
exits when a connection ends, for the kubelet to start them again. This needs no operator.
"""

import http.client
import os
import select
import signal
import socket
import sys
import threading
import time
from contextlib import closing, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NoReturn

from tie.engine._drain import PATH, wait_for_drain

#: The operator knows this exit code as an effect, and looks for the cause in the other pods.
_PEER_LOST = 75
_START, _LEAVING = b"S", b"L"
_RETRY_SECONDS = 0.5
_TIMEOUT_SECONDS = 4.0
#: A rank that is failing by itself gets this long to say why.
_EXIT_SECONDS = 5.0
#: A machine that has gone silent is given up after 40 seconds.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 6}


def join(host: str, api_port: int, link_port: int) -> None:
    """Returns once the group is whole."""
    if index := int(os.environ["LWS_WORKER_INDEX"]):
        link = _find_leader(os.environ["LWS_LEADER_ADDRESS"], link_port, index)
        server = _WorkerServer((host, api_port), link)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        threading.Thread(target=server.watch_leader, daemon=True).start()
    else:
        links = _gather(host, link_port, int(os.environ["LWS_GROUP_SIZE"]) - 1)
        threading.Thread(target=_watch_workers, args=(links, api_port), daemon=True).start()


def _gather(host: str, port: int, workers: int) -> list[socket.socket]:
    """The port is open only until every worker has given its index."""
    _say(f"waiting for this replica's {workers} other pod(s)")
    links: dict[bytes, socket.socket] = {}
    missing = {_greeting(index + 1) for index in range(workers)}
    with socket.create_server((host, port)) as listener:
        while missing - links.keys():
            link, _ = listener.accept()
            link.settimeout(_TIMEOUT_SECONDS)
            if (greeting := _read(link, len(_greeting(0)))) in missing:
                links[greeting] = _kept_alive(link)
            else:
                link.close()
    for link in links.values():
        with suppress(OSError):  # Its watch will find it closed.
            link.sendall(_START)
    return list(links.values())


def _find_leader(host: str, port: int, index: int) -> socket.socket:
    _say(f"waiting for the leader, {host}")
    while True:
        with suppress(OSError):
            link = _kept_alive(socket.create_connection((host, port), _TIMEOUT_SECONDS))
            link.sendall(_greeting(index))
            if _read(link) == _START:
                return link
            link.close()
        time.sleep(_RETRY_SECONDS)


def _watch_workers(links: list[socket.socket], api_port: int) -> None:
    def drain() -> None:
        _say("a worker is stopping, so this replica drains and restarts")
        wait_for_drain(api_port)
        os.kill(os.getpid(), signal.SIGTERM)

    while all(_read(link) == _LEAVING for link in select.select(links, [], [])[0]):
        threading.Thread(target=drain, daemon=True).start()
    _exit("a worker")


class _WorkerServer(ThreadingHTTPServer):
    """Answers a worker's readiness probe and its preStop hook on behalf of the whole group."""

    def __init__(self, address: tuple[str, int], link: socket.socket) -> None:
        super().__init__(address, _WorkerHandler)
        self._link, self._leader = link, link.getpeername()[0]
        self._leader_gone = threading.Event()

    def watch_leader(self) -> None:
        _read(self._link)
        self._leader_gone.set()
        _exit("the leader")

    def drain(self) -> int:
        with suppress(OSError):
            self._link.sendall(_LEAVING)
        self._leader_gone.wait()
        return HTTPStatus.NO_CONTENT

    def health(self) -> int:
        leader = http.client.HTTPConnection(self._leader, self.server_port, _TIMEOUT_SECONDS)
        with closing(leader), suppress(OSError, http.client.HTTPException):
            leader.request("GET", "/health")
            return leader.getresponse().status
        return HTTPStatus.SERVICE_UNAVAILABLE


class _WorkerHandler(BaseHTTPRequestHandler):
    server: _WorkerServer

    def do_GET(self) -> None:
        if self.path == PATH and self.client_address[0] == "127.0.0.1":
            status = self.server.drain()
        else:
            status = self.server.health() if self.path == "/health" else HTTPStatus.NOT_FOUND
        self.send_response_only(status)
        self.end_headers()


def _greeting(index: int) -> bytes:
    return b"tie worker %4d" % index


def _kept_alive(link: socket.socket) -> socket.socket:
    link.settimeout(None)
    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEP_ALIVE.items():
        link.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
    return link


def _read(link: socket.socket, size: int = 1) -> bytes:
    """Empty if the connection has ended."""
    with suppress(OSError):
        return link.recv(size)
    return b""


def _exit(lost: str) -> NoReturn:
    time.sleep(_EXIT_SECONDS)
    _say(f"{lost} has gone, so vLLM restarts in every pod of this replica")
    os._exit(_PEER_LOST)


def _say(message: str) -> None:
    print(f"tie: {message}", file=sys.stderr, flush=True)
