"""What TIE costs a request that finds no queue, on real servers, and what the plug-in costs."""

import numpy as np

from benchmarks.harness.arms import CACHE, EOS, keep_the_engines_apart
from benchmarks.overhead import plug_in
from tie.bench import _client, _live
from tie.files import _trace

PAIRS, TOKENS = 300, 33


def main() -> None:
    rows = _trace.read_trace(CACHE / "data/test.jsonl", None, PAIRS)
    bodies = [body | _client.forced_length(TOKENS, EOS) for body in _client.bodies(rows, 2048, EOS)]
    setup = (CACHE / "models/replay", 32, CACHE / "logs")
    first, step = np.empty((2, 2, PAIRS))
    with _live.local_server(_live.STOCK, *setup) as stock, _live.local_server("tie", *setup) as tie:
        keep_the_engines_apart()
        servers = list(enumerate((stock, tie)))
        for pair, body in enumerate(bodies):
            for side, server in servers[:: 1 if pair % 2 else -1]:
                outcome = _client.send(server.url, [body], [0])
                first[side, pair] = outcome.first_token[0]
                step[side, pair] = (outcome.finished[0] - outcome.first_token[0]) / (TOKENS - 1)

    resamples = np.random.default_rng(0).integers(PAIRS, size=(2000, PAIRS))
    for name, stock_times, added, unit in (
        ("first token", first[0], 1000 * (first[1] - first[0]), "ms"),
        ("step", step[0], 100 * (step[1] / step[0] - 1), "%"),
    ):
        low, high = np.quantile(np.median(added[resamples], axis=1), [0.025, 0.975])
        print(
            f"{name}: stock {1000 * np.median(stock_times):.2f} ms; TIE adds a median "
            f"{np.median(added):+.2f} {unit} (95% interval {low:+.2f} to {high:+.2f})"
        )
    # Within the test driver's context window.
    requests = zip((row.prompt[:400] for row in rows), _trace.lengths(rows, 600), strict=True)
    plug_in.print_added(list(requests))


if __name__ == "__main__":
    main()
