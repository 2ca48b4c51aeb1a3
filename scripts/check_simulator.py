"""Replays one burst on real vLLM under each policy, and holds the simulator against it.

The simulated engine is fitted to the stock run alone, so TIE's gains are true predictions.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import optimize
from transformers import AutoTokenizer

from tie.bench import _client, _live, _plots, _table, _trace
from tie.bench._experiment import Experiment, by_policy
from tie.bench._local import metric
from tie.bench._outcome import Outcome, with_gains
from tie.bench._simulator import EngineModel
from tie.predictor._predictor import Predictor
from tie.scheduling._logt import Floats
from tie.scheduling._settings import Settings

ROOT = Path(__file__).resolve().parent.parent
MODEL = ROOT / ".cache/models/replay"
REQUESTS, SLOTS, MAX_TOKENS, EOS = 300, 32, 2048, 2
POLICIES = ("tie", "sept", "latency")


def main() -> None:
    rows = _trace.read_trace(ROOT / ".cache/data/test.jsonl", None, REQUESTS)
    bodies, burst = _client.bodies(rows, MAX_TOKENS, EOS), [0.0] * REQUESTS
    real: dict[str, Outcome] = {}
    lags = []
    for name in (_live.STOCK, *POLICIES):
        with _live.local_server(name, MODEL, SLOTS, ROOT / ".cache/logs") as server:
            real[name] = _live.measure(name, server.url, bodies, burst)
            if name != _live.STOCK:
                lag = "tie_prediction_lag_seconds"
                total, count = (metric(server.sidecar_url, f"{lag}_{x}") for x in ("sum", "count"))
                lags.append(total / count)
    figures = with_gains({name: outcome.figures() for name, outcome in real.items()})
    _table.print_figures(f"Real vLLM: {REQUESTS} requests, {SLOTS} slots", figures)
    title = f"Real vLLM: a burst of {REQUESTS} ShareGPT requests on {SLOTS} slots"
    pair = {name: real[name] for name in (_live.STOCK, "tie")}
    _plots.plot_runs(title, pair, ROOT / "docs/images/replay.png")

    tokenizer, predictor = AutoTokenizer.from_pretrained(MODEL), Predictor.load()
    prompts = [len(tokenizer.apply_chat_template(r.messages, return_dict=False)) for r in rows]
    limits = [min(MAX_TOKENS, predictor.horizon)] * REQUESTS
    orders = by_policy(Settings(), *_trace.predict(rows, predictor), limits, predictor.nu)
    experiment = Experiment(_trace.lengths(rows, MAX_TOKENS), prompts, limits, EngineModel(SLOTS))

    def simulated(costs: Floats, policy: str) -> Outcome:
        step, sequence, prefill, intake = np.exp(costs)
        # In a burst the mean lag is half of the time that predicting all of it takes.
        prediction = 2 * float(np.mean(lags)) / REQUESTS + intake
        engine = EngineModel(SLOTS, math.inf, step, sequence, prefill, prediction)
        arrivals = (intake * np.arange(REQUESTS)).tolist()
        run = replace(experiment, engine=engine).run(
            {policy: orders[policy]}, range(REQUESTS), arrivals
        )
        return replace(run[policy], arrived=np.zeros(REQUESTS))

    def misfit(costs: Floats) -> Floats:
        ours, stock = simulated(costs, "fcfs"), real[_live.STOCK]
        return np.concatenate(
            [ours.first_token - stock.first_token, ours.finished - stock.finished]
        )

    costs = optimize.least_squares(misfit, np.log([3e-3, 1e-4, 1e-5, 2e-3]), diff_step=0.01).x
    print("Fitted ms (step, sequence, prefill token, intake):", np.round(1000 * np.exp(costs), 4))
    print(f"Mean prediction lag: {np.mean(lags):.2f} s")
    fcfs = simulated(costs, "fcfs").per_token.mean()
    for policy in POLICIES:
        gain, measured = fcfs / simulated(costs, policy).per_token.mean(), figures[policy]["gain"]
        print(f"{policy}: real {measured:.2f}×, simulated {gain:.2f}× ({gain / measured - 1:+.0%})")


if __name__ == "__main__":
    main()
