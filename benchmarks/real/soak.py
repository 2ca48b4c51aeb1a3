"""`make soak`: the long version of the tests' soaks, which also watches memory."""

import argparse
import asyncio
import json
import tempfile
from functools import partial
from pathlib import Path

from tests.soak import fleet_faults, one_pod, whole_path
from tests.soak.fleet import MAX_WAIT_SECONDS, EmulatedFleet
from tests.soak.load import OBJECTIVES, Load

MOST_GROWTH = 1.05
#: An overdue request goes next, but may meet a frozen picker, and has yet to be read and answered.
GRACE_SECONDS = 8
#: The conversations outgrow the caches. Answers are short, so that two cores get through them.
CLIENTS, CHARACTERS, LONGEST, TURNS = 96, 400, 10, 20

parser = argparse.ArgumentParser(prog="python -m benchmarks.real.soak", description=__doc__)
parser.add_argument("--requests", type=int, help="default: 250,000, or 10,000 with --restarts")
parser.add_argument("--faults", type=int, default=500)
parser.add_argument(
    "--restarts", type=int, help="soak one pod with no router, and restart its sidecar this often"
)
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()
say = partial(print, flush=True)

if args.restarts:
    requests = args.requests or 10_000
    report = one_pod.soak(requests, args.restarts, args.seed, say)
    say(json.dumps(report, indent=2))
    one_pod.check(report, requests, args.restarts)
else:
    requests, faults = args.requests or 250_000, fleet_faults.schedule(args.faults, args.seed)
    with tempfile.TemporaryDirectory(prefix="tie-") as folder, EmulatedFleet(Path(folder)) as fleet:
        fleet.start().start_second()
        load = Load(fleet.url, args.seed, CLIENTS, CHARACTERS, LONGEST, TURNS, OBJECTIVES)
        report = asyncio.run(whole_path.soak(fleet, load, faults, requests, args.seed, say))
    say(json.dumps(report, indent=2))
    whole_path.check(report, requests)
    assert report["most_conversations_held"] > 0, "the caches were never protected"
    assert report["longest_wait_seconds"] <= MAX_WAIT_SECONDS + GRACE_SECONDS
for process, (before, after) in report["megabytes"].items():
    assert after <= MOST_GROWTH * before, f"{process} grew from {before:.0f} to {after:.0f} MB"
say("Nothing was lost, and memory stayed flat.")
