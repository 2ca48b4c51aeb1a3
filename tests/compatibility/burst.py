"""`python -m tests.compatibility.burst MODEL SIDECAR_URL` serves REQUESTS on vLLM's schedulers.

It is a process of its own so that PYTHONPATH can choose the plug-in. Its last line is JSON.
"""

import contextlib
import json
import sys
import urllib.request

from tests.support.waiting import eventually

#: Prompts and lengths, as they arrive. The first holds the one slot while the others queue.
REQUESTS = {
    "first": ("Hello.", 850),
    "long": ("Write a detailed, 2000-word essay on Rome.", 70),
    "short": ("Answer yes or no: is ice cold?", 5),
    "middle": ("Explain the tides in about 100 words.", 30),
}
SHORTEST_FIRST = sorted(list(REQUESTS)[1:], key=lambda name: REQUESTS[name][1])


def serve(driver, url):
    def pressure():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return json.load(opener.open(f"{url}/pressure"))

    def reordered():
        driver.step()
        return [request.request_id for request in driver.scheduler.waiting] == SHORTEST_FIRST

    # Tokens that are made before the stream is answered would be replayed, and not counted.
    eventually(lambda: driver.scheduler._tie_link._following)
    for name, (prompt, length) in REQUESTS.items():
        driver.add(name, length, prompt)
        driver.step()
    # A wrong order is for the test to report. The first request outlasts this many steps.
    with contextlib.suppress(AssertionError):
        eventually(reordered, 30)
    driver.drain()
    eventually(lambda: pressure()["waiting_requests"] == pressure()["running_requests"] == 0)
    driver.scheduler.shutdown()
    eventually(lambda: pressure()["engines"] == 0)
    return {"admitted": driver.admitted, "finished": driver.finished, "tokens": driver.tokens}


if __name__ == "__main__":
    import tie.engine
    from tests.engine.contract.driver import Driver

    model, url = sys.argv[1:]
    runs = [serve(Driver(model, asynchronous=each, slots=1), url) for each in (False, True)]
    print(json.dumps({"plugin": tie.engine.__file__, "runs": runs}))
