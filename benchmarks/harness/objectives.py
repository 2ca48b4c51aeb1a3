"""The cases in which latency objectives are measured: traffic, an objective, and its arrivals."""

import argparse
import json
from itertools import product
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness.arms import CACHE
from benchmarks.harness.traffic import KINDS, Traffic, traffic
from tie.bench._capacity import Server, Trial
from tie.scheduling._objective import Objective
from tie.scheduling._settings import Settings
from tie.simulator._predictor import Order

#: Chat arrives fastest, and Mooncake's requests slowest.
_REQUESTS = {"chat": 5000, "mooncake": 1000}


class Case(NamedTuple):
    kind: str
    is_tight: bool
    in_bursts: bool
    #: Set for the rows that the rules were developed on.
    development: bool
    folder: Path

    def __str__(self) -> str:
        objective = "tight" if self.is_tight else "loose"
        return f"{self.kind} {objective} {'bursts' if self.in_bursts else 'Poisson'}"

    @property
    def objective(self) -> Objective:
        """A fifth of Mooncake's prompts take over a second to read on an idle engine."""
        if not self.is_tight:
            return Objective(10, 0.1)
        return Objective(3, 0.05) if self.kind == "mooncake" else Objective(1, 0.03)

    @property
    def traffic(self) -> Traffic:
        return traffic(self.kind, self.folder, _REQUESTS.get(self.kind, 3000), self.development)

    @property
    def trial(self) -> Trial:
        workload, engine, *_ = self.traffic
        return Trial(workload, engine, self.objective, self.traffic.arrivals(self.in_bursts))

    @property
    def order(self) -> Order:
        ttft, tpot = self.objective
        return Order(Settings(ttft_seconds=ttft, tpot_seconds=tpot), self.traffic.forecasts)

    def keep(self, rival: Server, rates: dict[str, float]) -> None:
        self._results.parent.mkdir(exist_ok=True)
        self._results.write_text(json.dumps([rival, rates]))

    def kept(self) -> tuple[Server, dict[str, float]]:
        """The rival and the capacities, as `make bench-objectives` last found them."""
        if not self._results.exists():
            raise SystemExit(f"Run `make bench-objectives` first: it has not searched {self}.")
        rival, rates = json.loads(self._results.read_text())
        return Server(*rival), rates

    @property
    def _results(self) -> Path:
        return CACHE / f"capacities/{self}{' development' * self.development}.json"


def chosen(description: str | None) -> list[Case]:
    """By the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("traces", type=Path, help="a folder with Azure's and Mooncake's traces")
    parser.add_argument("only", nargs="*", help="parts of the cases' names, such as 'chat tight'")
    parser.add_argument("--development", action="store_true", help="use the rows not reported")
    args = parser.parse_args()
    cases = (
        Case(kind, is_tight, in_bursts, args.development, args.traces)
        for in_bursts, kind, is_tight in product((False, True), KINDS, (True, False))
    )
    return [case for case in cases if any(part in str(case) for part in args.only or [""])]
