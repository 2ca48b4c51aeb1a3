"""`make soak`: the long version of the tests' soak, which also watches memory."""

import argparse
import json

from tests.soak.run import check, soak

MOST_GROWTH = 1.05

parser = argparse.ArgumentParser(prog="python -m benchmarks.soak")
parser.add_argument("--requests", type=int, default=10_000)
parser.add_argument("--restarts", type=int, default=50)
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()

report = soak(args.requests, args.restarts, args.seed, say=lambda line: print(line, flush=True))
print(json.dumps(report, indent=2))
check(report, args.requests, args.restarts)
for process in ("engine_mb", "sidecar_mb"):
    before, after = report[process]
    assert after <= MOST_GROWTH * before, f"{process} grew from {before:.0f} to {after:.0f}"
print("Nothing was lost, and memory stayed flat.")
