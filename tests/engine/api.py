"""A small OpenAI client, and a way into the processes that `tie serve` starts."""

import json
import urllib.request

import psutil

from tie.bench._client import forced_length


def post(server, route, **body):
    request = urllib.request.Request(
        f"{server.url}{route}", json.dumps(body).encode(), {"Content-Type": "application/json"}
    )
    return urllib.request.urlopen(request, timeout=600)


def call(server, route, **body):
    with post(server, route, **body) as response:
        return json.load(response)


def chat(server, prompt, **body):
    messages = [{"role": "user", "content": prompt}]
    return call(server, "/v1/chat/completions", messages=messages, **{"temperature": 0} | body)


def exactly(length):
    return {"max_tokens": 2048, "temperature": 0, **forced_length(length, eos_token_id=2)}


def hold_a_slot(server):
    """A streaming request that runs until its response is closed."""
    body = {"prompt": "Hold", "max_tokens": 8000, "ignore_eos": True, "stream": True}
    response = post(server, "/v1/completions", **body)
    response.readline()
    return response


def sidecar_process(server):
    children = psutil.Process(server.process.pid).children()
    return next(child for child in children if "sidecar" in child.cmdline())
