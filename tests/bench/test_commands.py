import json
import random
import threading
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tie.bench._local import free_port
from tie.cli._main import main

SHORT, LONG = "Answer yes or no: is ice cold?", "Write a detailed, 2000-word essay on Rome."


@pytest.fixture
def trace(tmp_path):
    def write(*rows):
        (tmp_path / "trace.jsonl").write_text("\n".join(map(json.dumps, rows)))
        return str(tmp_path / "trace.jsonl")

    return write


@pytest.fixture
def simulate(encoder_dir, capsys):
    def run(*words):
        assert main(["bench", "simulate", *words, "--encoder", str(encoder_dir), "--json"]) == 0
        return {row["policy"]: row for row in json.loads(capsys.readouterr().out)}

    return run


def test_simulate_compares_the_policies(simulate, trace, tmp_path):
    file = trace(*[{"prompt": SHORT, "length": 3}, {"prompt": LONG, "length": 900}] * 50)
    rows = simulate(file, "--slots", "2", "--load", "4", "--plot", str(tmp_path / "plot.png"))
    assert list(rows) == [
        "fcfs",
        "tie",
        "sept",
        "latency",
        "true length",
        "true cost",
        "shortest-prompt",
        "shortest-uncached",
    ]
    assert rows["tie"]["gain"] == pytest.approx(rows["true length"]["gain"])
    assert rows["tie"]["gain"] > 5 and rows["tie"]["sd"]["gain"] > 0 and rows["tie"]["simulated"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def counts_only(tmp_path):
    """In Azure's layout. Short prompts get long answers, and prompts are most of the work."""
    rng, start = random.Random(0), datetime(2026, 3, 24)
    sizes = [rng.choice([(6000, 10), (1000, 15), (800, 600)]) for _ in range(900)]
    lines = [f"{start + timedelta(seconds=n / 4)},{p},{a}" for n, (p, a) in enumerate(sizes)]
    (tmp_path / "azure.csv").write_text(
        "\n".join(["TIMESTAMP,ContextTokens,GeneratedTokens", *lines])
    )
    return str(tmp_path / "azure.csv")


def test_simulate_learns_from_prompt_sizes_where_there_is_no_text(simulate, counts_only, capsys):
    options = ("--requests", "600", "--load", "1.5", "--seeds", "1", "--slots", "24")
    rows, by_output = (
        simulate(counts_only, *options),
        simulate(counts_only, *options, "--cost=output"),
    )
    assert rows["tie"]["predicted_from"] == "prompt size"
    assert rows["tie"]["gain"] > 1.1 * rows["shortest-prompt"]["gain"]
    assert rows["tie"]["latency_gain"] > 1.2 * by_output["tie"]["latency_gain"]
    assert rows["true cost"]["latency_gain"] > rows["true length"]["latency_gain"]
    assert main(["bench", "simulate", counts_only, "--requests", "5"]) == 0
    assert "the predictor was not run" in " ".join(capsys.readouterr().out.split())


def test_simulate_routes_over_replicas(simulate, counts_only):
    def latency(routing):
        options = ("--replicas=4", f"--routing={routing}", "--load=0.9", "--seeds=1")
        return simulate(counts_only, *options)["fcfs"]["mean_latency_s"]

    assert latency("round-robin") < latency("random") != latency("least-requests")


def test_simulate_reads_a_shared_prefix_once(simulate, trace):
    row = {"input_length": 1025, "output_length": 1, "hash_ids": [7, 8, 9]}
    file, costs = trace(row | {"timestamp": 0}, row | {"timestamp": 9000}), ("--sequence-ms=0",)
    assert simulate(file, *costs)["fcfs"]["mean_latency_s"] == pytest.approx(0.02 + 0.1026 / 2)
    cold = simulate(file, *costs, "--no-prefix-cache")
    assert cold["fcfs"]["mean_latency_s"] == pytest.approx(0.02 + 0.1025)


def test_simulate_keeps_a_traces_own_times_in_any_order(simulate, trace):
    file = trace(*({"prompt": SHORT, "length": 100, "arrival": 1e9 + t} for t in (50, 0, 1)))
    costs = ["--step-ms", "20", "--sequence-ms", "0", "--prefill-token-ms", "0"]
    fcfs = simulate(file, "--slots", "1", *costs)["fcfs"]
    assert fcfs["mean_latency_s"] == pytest.approx((2 + 3 + 2) / 3)


@pytest.mark.parametrize(
    ("words", "row", "message"),
    [
        (["simulate"], {}, "line 2: no 'length'"),
        (["simulate"], {"length": 5, "arrival": 1}, "line 1: no arrival time"),
        (["simulate"], {"length": 5, "prompt_tokens": "many"}, "line 2: prompt_tokens 'many'"),
        (["simulate", "--kv-tokens", "99"], {"length": 500}, "line 2: needs 500 tokens"),
        (["simulate", "--plot", "no/such/plot.png"], {"length": 5}, "no/such is not a folder"),
        (["simulate", "--step-tokens", "8"], {"length": 5}, "at least the 64 slots"),
        (["simulate", "--sidecar", f"127.0.0.1:{free_port()}"], {"length": 5}, "cannot read the"),
        (["simulate", "--sidecar", "file:///tmp"], {"length": 5}, "is not an HTTP address"),
        (["autoscale", "--trace"], {"length": 5}, "it has no arrival times"),
        (["autoscale", "--slots=8", "--trace"], {}, "flags need an objective"),
        (["autoscale", "--ttft-seconds=1", "--scenario=step", "--trace"], {}, "no --scenario"),
        (["serve", "--url=u", "--protect-cache"], {}, "--protect-cache needs --model"),
        (["serve", "--model", "nowhere"], {}, "--model nowhere is not a folder"),
        (["serve", "--url", f"http://127.0.0.1:{free_port()}"], {}, "Cannot connect"),
    ],
)
def test_bad_input_is_named(trace, capsys, words, row, message):
    file = trace({"prompt": "a", "length": 5}, {"prompt": "b", **row})
    assert main(["bench", *words, file]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("status", "reply", "message"),
    [
        (429, b"busy", "got status 429: busy"),
        (200, b'data: {"choices": []}\n\n', "ended without a count of its tokens"),
        (200, b'data: {"usage": {"completion_tokens": 9}}\n\ndata: [DONE]\n\n', "--eos-token-id"),
        (200, b'data: {"choices": [{"finish_reason":"abort"}]}\n\n', "aborted by the server"),
        (200, b'data: {"error": "engine dead"}\n\ndata: [DONE]\n\n', "mid-answer: engine dead"),
    ],
    ids=["refused", "cut off", "wrong length", "aborted", "died"],
)
def test_serve_gives_no_figures_for_a_run_with_a_failure(trace, capsys, status, reply, message):
    class Broken(BaseHTTPRequestHandler):
        def do_GET(self):
            self.reply(200, b'{"data": [{"id": "model"}]}')

        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.reply(status, reply)

        def reply(self, code, body):
            self.send_response(code)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Broken) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        code = main(
            ["bench", "serve", trace({"prompt": "a", "length": 5}), "--url", url, "--replay"]
        )
        server.shutdown()
    out, err = capsys.readouterr()
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.slow
def test_micro_measures_every_part(trace, encoder_dir, capsys):
    file = trace(*({"prompt": f"{SHORT} {n} " * n, "length": n} for n in range(1, 9)))
    assert main(["bench", "micro", file, "--encoder", str(encoder_dir), "--json"]) == 0
    parts = json.loads(capsys.readouterr().out)
    assert list(parts) == ["predictor", "sidecar", "scoring", "queue", "slot"]
    assert parts["predictor"].pop("tau_loss") <= parts["predictor"].pop("tau_loss_at_most") + 1e-9
    assert all(figures and min(figures.values()) > 0 for figures in parts.values())
