"""What an objective costs in GPUs: stock vLLM as it is set up, the same tuned, and TIE."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from tie.bench._capacity import Server, Trial
from tie.bench._recommendation import Advice, Deployment
from tie.bench._table import number
from tie.bench._verdict import WORTHWHILE
from tie.scheduling._settings import Settings
from tie.simulator._predictor import Order

_MOST_REPLICAS = 512


class Sized(NamedTuple):
    name: str
    server: Server
    #: The most that one replica holds, or 0.
    rate: float
    #: At that rate.
    longest_wait: float | None
    #: The fewest that hold the user's rate, if it is known and any do.
    replicas: int | None


def search(trial: Trial, order: Order, rate: float | None) -> Iterator[Sized]:
    def sized(name: str, server: Server, held: float) -> Sized:
        if not held:
            return Sized(name, server, 0, None, None)
        replicas = None
        if rate:
            guess = math.ceil(rate / held)
            replicas = trial.fewest_replicas(server, rate, guess, min(8 * guess, _MOST_REPLICAS))
        return Sized(name, server, held, trial.run(server, held).figures()["max_ttft_s"], replicas)

    as_it_is = Server(None, trial.engine.limits.step_tokens)
    yield (stock := sized("stock", as_it_is, trial.highest_rate(as_it_is)))
    tuned = sized("stock, tuned", *trial.best_stock())
    # What is best for one replica need not be best for several.
    if stock.rate >= tuned.rate:
        tuned = stock._replace(name=tuned.name)
    elif (stock.replicas or math.inf) < (tuned.replicas or math.inf):
        tuned = tuned._replace(replicas=stock.replicas)
    yield tuned
    yield sized("tie", Server(order), trial.highest_rate(Server(order), 1.15 * tuned.rate))


@dataclass(frozen=True)
class Sizing:
    trial: Trial
    settings: Settings
    #: As `search` gives them.
    servers: Sequence[Sized]
    #: The user's, in requests a second.
    rate: float | None
    gpus_per_replica: int

    @property
    def goal(self) -> str:
        words = ("the first token in {:g} s", "{:g} s a token")
        pairs = zip(words, self.trial.objective, strict=True)
        halves = " and ".join(text.format(seconds) for text, seconds in pairs if seconds < math.inf)
        return (
            f"{100 * self.trial.share:g}% get {halves}, "
            f"and none waits over {self.trial.longest_wait:g} s"
        )

    @property
    def result(self) -> Literal["gain", "baseline-as-good", "unattainable"]:
        _, tuned, tie = self.servers
        if not (tuned.rate or tie.rate):
            return "unattainable"
        ours, theirs = (each.replicas or math.inf for each in (tie, tuned))
        gains = ours < theirs or (ours == theirs and tie.rate >= WORTHWHILE * tuned.rate)
        return "gain" if gains else "baseline-as-good"

    def gpus(self, each: Sized) -> int | None:
        return each.replicas and each.replicas * self.gpus_per_replica

    def rows(self) -> list[dict[str, object]]:
        return [
            {
                "server": each.name,
                "simulated": True,
                "step_tokens": each.server.step_tokens,
                "shortest_first": each.server.shortest_first,
                "requests_per_s": each.rate,
                "max_ttft_s": each.longest_wait,
                "replicas": each.replicas,
                "gpus": self.gpus(each),
            }
            for each in self.servers
        ]

    def cells(self) -> dict[str, dict[str, str]]:
        return {
            each.name: {
                "Requests/s on one replica": number(each.rate) if each.rate else "none",
                "Longest wait there (s)": number(each.longest_wait) if each.longest_wait else "-",
            }
            | (
                {f"GPUs for {number(self.rate)} requests/s": f"{self.gpus(each) or '-'}"}
                if self.rate
                else {}
            )
            for each in self.servers
        }

    def advice(self, assumptions: Sequence[str]) -> Advice:
        stock, tuned, tie = self.servers
        if self.result == "unattainable":
            return Advice([*self._out_of_reach()], None, assumptions)
        against = " and ".join(
            f"{tie.rate / each.rate:.2f}× {name}'s rate" if each.rate else f"{name} holds none"
            for name, each in (("tuned stock vLLM", tuned), ("untuned vLLM", stock))
        )
        sentences = [
            f"{'Use TIE' if self.result == 'gain' else 'No gain over tuned stock vLLM'}. "
            f"One replica holds {number(tie.rate)} requests a second with TIE: {against}."
        ]
        if self.rate:
            ours, tuned_gpus, stock_gpus = (
                self.gpus(each) or "more than were tried" for each in (tie, tuned, stock)
            )
            sentences.append(
                f"The GPUs for your {number(self.rate)} requests a second are {ours} with TIE, "
                f"{tuned_gpus} with tuned stock vLLM and {stock_gpus} without tuning."
            )
        if tuned.rate:
            sentences.append(_tuning(tuned.server))
        ours_run = Deployment(self.settings, tie.replicas or 1, (tie.replicas or 1) > 1)
        return Advice(sentences, ours_run if self.result == "gain" else None, assumptions)

    def _out_of_reach(self) -> Iterator[str]:
        yield "No number of replicas meets this objective. Loosen it, or choose faster hardware."
        alone = self.trial.run(self.servers[0].server, rate=1e-6).goodput(self.trial.objective)
        yield (
            f"Even at almost no load, {alone['missed_ttft']:.0%} of requests get their first token "
            f"late and {alone['missed_tpot']:.0%} get their answer too slowly."
        )


def _tuning(server: Server) -> str:
    order = " and --scheduling-policy priority, with each prompt's size as its priority"
    return (
        f"Stock vLLM does best with --max-num-batched-tokens {server.step_tokens:.0f}"
        f"{order if server.shortest_first else ''}."
    )
