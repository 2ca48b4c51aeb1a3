import json
import signal
import subprocess
import sys
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.waiting import eventually
from tie.training import _endpoint


class Handler(BaseHTTPRequestHandler):
    """Answers the prompt "N" with N tokens, after the failures that the test has queued."""

    def do_GET(self):
        self.reply(200, {"data": [{"id": "listed"}]})

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append(request | {"key": self.headers["Authorization"]})
        self.server.permits.acquire()
        prompt = request["messages"][-1]["content"]
        failure = self.server.failures.pop() if self.server.failures else None
        if failure == "hang up":
            return
        if isinstance(failure, int) or not prompt.isdigit():
            self.reply(failure or 400, {"error": {"message": "not today"}})
            return
        if request["model"] == "reasoning" and "max_tokens" in request:
            self.reply(400, {"error": {"message": "Use 'max_completion_tokens' instead."}})
            return
        length = min(int(prompt), request.get("max_tokens") or request["max_completion_tokens"])
        choice = {"finish_reason": failure or ("stop" if length == int(prompt) else "length")}
        self.reply(200, {"choices": [choice], "usage": {"completion_tokens": length}})

    def reply(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


class Endpoint(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.requests, self.failures = [], []
        self.permits = threading.Semaphore(10**6)


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(_endpoint, "FIRST_PAUSE_SECONDS", 0.001)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Endpoint() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.permits.release(100)
        server.shutdown()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "lengths.jsonl"


@pytest.fixture
def command(server, out, tmp_path):
    (tmp_path / "prompts.txt").write_text("5\n3000\n5\n40\n")
    url = f"127.0.0.1:{server.server_port}"
    return ["collect", tmp_path / "prompts.txt", "--out", out, "--url", url]


def answers(path):
    rows = map(json.loads, path.read_text().splitlines())
    return Counter((row["prompt"], row["length"], row["censored"]) for row in rows)


def complete(samples):
    return dict.fromkeys([("5", 5, False), ("3000", 2048, True), ("40", 40, False)], samples)


def test_twenty_answers_for_each_prompt_with_cut_ones_censored(
    tie, command, server, out, monkeypatch
):
    monkeypatch.setenv("OPENAI_API_KEY", "secret")
    tie(*command)
    assert answers(out) == complete(20)
    sent = {(each["model"], each["temperature"], each["key"]) for each in server.requests}
    assert sent == {("listed", 0.7, "Bearer secret")}
    assert "secret" not in out.read_text()


def test_a_model_that_refuses_max_tokens_gets_the_newer_name(tie, command, server, out):
    tie(*command, "--model", "reasoning", "--samples", 2, "--concurrency", 1)
    assert (answers(out), len(server.requests)) == (complete(2), 1 + 6)


def test_an_answer_that_was_stopped_for_repeating_itself_is_censored(tie, command, server, out):
    server.failures = ["repetition"]
    tie(*command, "--prompts", 1, "--samples", 1)
    assert answers(out) == {("5", 5, True): 1}


def test_passing_failures_are_retried(tie, command, server, out):
    server.failures = [429, 503, "hang up", "abort"]
    tie(*command, "--samples", 1, "--concurrency", 1)
    assert (answers(out), len(server.requests)) == (complete(1), 7)


@pytest.mark.parametrize(
    ("status", "message"), [(401, "OPENAI_API_KEY"), (503, "3 times in a row")]
)
def test_lasting_failures_stop_the_run(tie, command, server, status, message):
    server.failures = [status] * 100
    assert message in tie(*command, "--retries", 2, "--concurrency", 1, status=2)
    assert len(server.requests) <= 3


def test_a_refused_prompt_is_reported_and_the_others_are_collected(tie, command, out):
    command[1].write_text("5\ntoo long\n")
    assert "line 2: HTTP 400" in tie(*command, "--samples", 2, status=1)
    assert answers(out) == {("5", 5, False): 2}


def test_a_killed_run_resumes_with_nothing_lost_or_repeated(tie, command, server, out):
    server.permits = threading.Semaphore(25)
    words = [sys.executable, "-m", "tie.cli", *map(str, command), "--concurrency", "8"]
    with subprocess.Popen(words) as process:
        try:
            eventually(lambda: len(server.requests) == 25 + 8)
            assert "another `tie collect`" in tie(*command, status=2)
        finally:
            process.send_signal(signal.SIGKILL)
    before = out.read_text()
    assert len(before.splitlines()) == 25
    out.write_text(before + before[:30])

    server.permits.release(10**3)
    tie(*command)
    assert out.read_text().startswith(before)
    assert (answers(out), len(server.requests)) == (complete(20), 60 + 8)


def test_it_will_not_mix_settings(tie, command):
    tie(*command, "--samples", 1)
    assert "temperature 0.7, not 1.0" in tie(*command, "--temperature", 1, status=2)


def test_it_will_not_touch_a_file_that_it_did_not_write(tie, command, out):
    out.write_text('{"prompt": "mine"}')
    assert "choose another --out" in tie(*command, status=2)
    assert out.read_text() == '{"prompt": "mine"}'


def test_tools_are_sent_and_kept_with_the_answer(tie, command, server, out):
    offers = [[{"type": "function", "function": {"name": name}}] for name in "ab"]
    command[1].write_text(json.dumps([{"prompt": "5", "tools": tools} for tools in offers]))
    for _ in range(2):
        tie(*command, "--samples", 1, "--concurrency", 1)
    assert [request["tools"] for request in server.requests] == offers
    assert [json.loads(line)["tools"] for line in out.read_text().splitlines()] == offers
