"""Quick stand-ins for vLLM and the sidecar, for tests that are about the operator alone.

A PUT sets what a GET of the same path answers. vLLM's drain lasts while /busy answers "1".
The pods of a group are joined by the plug-in's own code.
"""

import os
import signal
import sys
import threading
import time
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

IDLE = b"""{"version": 1, "engines": 1, "waiting_tokens": 0, "running_tokens": 0,
            "arriving_tokens_per_second": 0, "busy_tokens_per_second": 1000}"""
pages = {"/pressure": IDLE}
# Held from a change to its answer, since the change may end the drain and with it this process.
answering = threading.Lock()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        while self.path == "/tie/drain" and pages.get("/busy") == b"1":
            time.sleep(0.1)
        self.send_response(200)
        self.end_headers()
        self.wfile.write(pages.get(self.path, b""))

    def do_PUT(self):
        page = self.rfile.read(int(self.headers["Content-Length"]))
        with answering:
            pages[self.path] = page
            self.send_response(204)
            self.end_headers()

    def log_message(self, *_):
        pass


def main(words):
    signal.signal(signal.SIGTERM, lambda *_: answering.acquire() and os._exit(0))
    flags = dict(word.split("=", 1) for word in words if "=" in word)
    if words[0] == "sidecar":
        ThreadingHTTPServer(
            (flags["--http-host"], int(flags["--http-port"])), Handler
        ).serve_forever()
    elif words[:2] == ["-m", "tie.engine"]:
        if "CRASH_WITH" in os.environ:
            sys.exit(os.environ["CRASH_WITH"])
        if ports := os.environ.get("_TIE_GROUP_PORTS"):
            sys.path.append(str(Path(__file__).parents[3] / "sidecar"))
            from tie.engine._group import join

            join(flags["--host"], *map(int, ports.split()))
        if "--headless" in words:
            threading.Event().wait()
        ThreadingHTTPServer((flags["--host"], int(flags["--port"])), Handler).serve_forever()
    elif words[:2] == ["-m", "tie.engine._drain"]:
        urllib.request.urlopen(f"http://127.0.0.1:{words[2]}/tie/drain")


if __name__ == "__main__":
    main(sys.argv[1:])
