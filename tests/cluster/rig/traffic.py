"""Clients that reach a model as they would through kube-proxy, and check every answer."""

import http.client
import itertools
import json
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from tests.cluster.rig.images import HUB_MODEL

API_KEY = "sesame"
_END_OF_TURN = "2"
_MOST_REQUESTS = 2000


def stream(connection, prompt, tokens):
    """Fails unless exactly `tokens` arrive, in a stream that ends properly."""
    request = {
        "model": HUB_MODEL,
        "messages": [{"role": "user", "content": prompt}],
        "min_tokens": tokens - 1,
        "max_tokens": 2 * tokens,
        "logit_bias": {_END_OF_TURN: 100},
        "stream": True,
        "stream_options": {"include_usage": True},
    }
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {API_KEY}"}
    connection.request("POST", "/v1/chat/completions", json.dumps(request), headers)
    response = connection.getresponse()
    events = response.read().decode().split("\n\n")
    assert response.status == 200, events
    *_, last, usage, done, _ = (event.removeprefix("data: ") for event in events)
    assert json.loads(last)["choices"][0]["finish_reason"] == "stop"
    assert json.loads(usage)["usage"]["completion_tokens"] == tokens
    assert done == "[DONE]"


def connect(pod):
    return http.client.HTTPConnection(pod["status"]["podIP"], 8000, timeout=600)


def ask(pod, prompt, tokens):
    """Gives the time at which the answer ended."""
    with closing(connect(pod)) as connection:
        stream(connection, prompt, tokens)
    return time.monotonic()


class Clients:
    """Each sends one request after another, and stays with its pod while the connection lasts."""

    def __init__(self, model, count, tokens, *, keep_alive, pause=0):
        self._model, self._tokens, self._keep_alive = model, tokens, keep_alive
        self._pause, self._stop, self._turns = pause, threading.Event(), itertools.count()
        #: Answers, by the name of the pod that gave them.
        self.answers = Counter()
        self._endpoints = model.endpoints()
        self._pool = ThreadPoolExecutor(count + 1)
        jobs = [self._follow_endpoints, *[self._send] * count]
        self._futures = [self._pool.submit(job) for job in jobs]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()
        for future in self._futures:
            future.result()

    def _follow_endpoints(self):
        while not self._stop.wait(0.5):
            self._endpoints = self._model.endpoints()

    def _send(self):
        connection = None
        for _ in range(_MOST_REQUESTS):
            if self._stop.wait(self._pause):
                break
            if connection is None or connection.sock is None:
                endpoints = self._endpoints
                assert endpoints, "the Service has no endpoint"
                pod = endpoints[next(self._turns) % len(endpoints)]
                connection = connect(pod)
            stream(connection, "Write a long essay on the history of Rome.", self._tokens)
            self.answers[pod["metadata"]["name"]] += 1
            if not self._keep_alive:
                connection.close()
        if connection:
            connection.close()
