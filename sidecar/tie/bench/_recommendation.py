"""A verdict in words, with the settings that it recommends."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from textwrap import fill
from typing import NamedTuple

from pydantic.alias_generators import to_camel

from tie.bench._experiment import POLICIES, PROTECTED
from tie.bench._table import number
from tie.bench._verdict import WORTHWHILE, Finding, Setup, Verdict
from tie.scheduling._settings import Settings

_FIGURES = {
    "mean_latency_s": "mean latency",
    "mean_per_token_s": "per-token latency",
    "max_ttft_s": "the longest wait",
    "long_mean_latency_s": "the latency of the longest tenth of answers",
    "long_prompt_mean_latency_s": "the latency of the longest tenth of prompts",
    "tokens_per_s": "throughput",
}
_NAMES = {
    "fcfs": "FCFS",
    "shortest-prompt": "shortest prompt first",
    "shortest-uncached": "shortest uncached prompt first",
    PROTECTED: "TIE's cache protection",
}
_WITHOUT_TIE = (
    "For shortest prompt first without TIE, run vLLM with --scheduling-policy priority, and set "
    "each request's priority to the size of its prompt. vLLM has no ageing."
)
_NOT_IN_VLLM = (
    "vLLM cannot order by uncached tokens, so that baseline needs a scheduler of your own, or a "
    "gateway that knows what is cached."
)
_WIDTH = 80


class Deployment(NamedTuple):
    """What a verdict recommends running."""

    settings: Settings
    replicas: int
    has_router: bool

    def flags(self) -> list[str]:
        return [
            f"--{name.replace('_', '-')}{'' if value is True else f'={value}'}"
            for name, value in self._chosen().items()
        ]

    def spec(self) -> dict[str, object]:
        scheduler = {to_camel(name): value for name, value in self._chosen().items()}
        spec: dict[str, object] = {"scheduler": scheduler}
        if halves := [name for name in ("ttftSeconds", "tpotSeconds") if name in scheduler]:
            spec["objectives"] = {name: scheduler.pop(name) for name in halves}
        replicas = {"replicas": self.replicas} if self.replicas > 1 else {}
        return spec | replicas | ({"router": {}} if self.has_router else {})

    def _chosen(self) -> dict[str, object]:
        """The policy, and whatever is not the default."""
        defaults = asdict(Settings())
        own = {name: v for name, v in asdict(self.settings).items() if v != defaults[name]}
        return {"policy": self.settings.policy, **own}


class Advice(NamedTuple):
    #: The first is the headline.
    sentences: Sequence[str]
    #: None where there is no gain.
    deployment: Deployment | None
    assumptions: Sequence[str]

    def as_text(self) -> str:
        headline, *rest = self.sentences
        parts = [fill(f"Verdict: {headline}", _WIDTH), _bullets(rest)]
        if ours := self.deployment:
            flags, spec = " ".join(ours.flags()), json.dumps(ours.spec()).replace('"', "")
            commands = ["tie serve MODEL", *["tie router --replica ..."] * ours.has_router]
            lines = [*(f"{command} {flags}" for command in commands), f"spec: {spec}"]
            parts.append("\n  ".join(["Settings, as flags or in a TIEInference:", *lines]))
        return "\n\n".join([*filter(None, parts), f"This assumes:\n{_bullets(self.assumptions)}"])

    def as_json(self) -> dict[str, object]:
        return {
            "summary": " ".join(self.sentences),
            "flags": self.deployment and self.deployment.flags(),
            "spec": self.deployment and self.deployment.spec(),
            "assumptions": list(self.assumptions),
        }


@dataclass(frozen=True)
class Recommendation:
    verdict: Verdict
    settings: Settings
    replicas: int
    #: The load that was simulated, in words.
    load: str
    assumptions: Sequence[str]

    def as_text(self) -> str:
        return self._advice().as_text()

    def as_json(self) -> dict[str, object]:
        verdict, main = self.verdict, self.verdict.main
        return {
            "result": main.result,
            "measure": main.measure,
            "measures": {
                each.measure: {"result": each.result, "gain": each.gain, "interval": each.interval}
                | {
                    role: setup._asdict() | {"seconds": verdict.figures[setup][each.measure]}
                    for role, setup in (("tie", each.tie), ("baseline", each.baseline))
                }
                for each in verdict.findings
            },
            **self._advice().as_json(),
        }

    @property
    def _gains(self) -> bool:
        return self.verdict.main.result == "gain"

    def _advice(self) -> Advice:
        name, routing = self.verdict.main.tie
        settings = replace(self.settings, protect_cache=True)
        if policy := next((policy for policy in POLICIES if policy == name), None):
            settings = replace(self.settings, policy=policy)
        ours = Deployment(settings, self.replicas, routing == "shared-queue")
        return Advice(self._sentences(), ours if self._gains else None, self.assumptions)

    def _sentences(self) -> list[str]:
        findings, main = self.verdict.findings, self.verdict.main
        if all(each.result == "no-queue" for each in findings):
            more = "Try a higher load, or the log of your busiest hour."
            return [self._headline(), *self._protection(), more]
        sentences = [self._headline(), *self._protection(), *map(self._comparison, findings)]
        if self._gains:
            if self.replicas > 1 and main.tie.routing not in ("random", "shared-queue"):
                sentences.append(f"This needs your own balancer, with {main.tie.routing} routing.")
            return sentences + self._costs()
        if main.result != "no-queue" and main.baseline.policy == "shortest-prompt":
            sentences.append(_WITHOUT_TIE)
        elif main.result != "no-queue" and main.baseline.policy == "shortest-uncached":
            sentences.append(_NOT_IN_VLLM)
        return sentences

    def _protection(self) -> list[str]:
        if not self.verdict.protection:
            return []
        without, protected = (self.verdict.figures[setup] for setup in self.verdict.protection)
        latency, wait = (
            f"from {number(without[key])} to {number(protected[key])} s"
            for key in ("mean_latency_s", "max_ttft_s")
        )
        pays = self._gains and self.verdict.main.tie.policy == PROTECTED
        advice = "Turn cache protection on. It takes" if pays else "Leave cache protection off."
        return [
            f"{advice}{'' if pays else ' It would take'} TIE's mean latency {latency}, "
            f"and the longest wait {wait}."
        ]

    def _headline(self) -> str:
        main, first = self.verdict.main, self.verdict.findings[0]
        measure, baseline = _FIGURES[main.measure], self._name(main.baseline)
        if main.result == "gain":
            when = "" if main is first else " only if per-token latency matters most to you"
            return (
                f"Use TIE{when}. At {self.load}, expect a gain of {main.gain:.2f}× in {measure} "
                f"over the best simple baseline, which is {baseline}."
            )
        reasons = {
            "no-queue": f"Under {self._name(main.stock)}, requests spend less than "
            f"{WORTHWHILE - 1:.0%} of their time in a queue, so there is little to reorder.",
            "within-noise": f"TIE's lead over {baseline} is within the noise. "
            "A longer log may settle it.",
            "baseline-as-good": f"A simple baseline does as well or better: {baseline}.",
        }
        return f"No gain at {self.load}. {reasons[main.result]}"

    def _comparison(self, finding: Finding) -> str:
        setups = dict.fromkeys(
            [finding.tie, self.verdict.main.tie, finding.baseline, finding.stock]
        )
        *others, last = (
            f"{number(self.verdict.figures[setup][finding.measure])} s with {self._name(setup)}"
            for setup in setups
        )
        low, high = finding.interval
        return (
            f"{_FIGURES[finding.measure].capitalize()} is {', '.join(others)}, and {last}. "
            f"TIE's best gain over the best baseline is {finding.gain:.2f}× "
            f"(95% interval: {low:.2f} to {high:.2f})."
        )

    def _costs(self) -> list[str]:
        main, sentences = self.verdict.main, []
        for setup in dict.fromkeys([main.stock, main.baseline]):
            worse = self.verdict.worse(setup)
            changes = [
                f"{label} goes from {number(worse[key][0])} to {number(worse[key][1])} "
                + ("tokens a second" if key == "tokens_per_s" else "s")
                for key, label in _FIGURES.items()
                if key in worse
            ]
            if changes:
                sentences.append(f"Worse than with {self._name(setup)}: {'; '.join(changes)}.")
        if "max_ttft_s" not in self.verdict.worse(main.stock):
            longest = self.verdict.figures[main.tie]["max_ttft_s"]
            sentences.append(f"The longest wait, {number(longest)} s, is about FCFS's or shorter.")
        elif not self.settings.max_wait_seconds:
            sentences.append("To limit long waits, add --max-wait-seconds and simulate again.")
        return sentences

    def _name(self, setup: Setup) -> str:
        name = _NAMES.get(setup.policy, f"TIE's {setup.policy} policy")
        if setup.routing == "shared-queue":
            return f"{name} behind its router"
        return f"{name} behind {setup.routing} routing" if self.replicas > 1 else name


def _bullets(sentences: Sequence[str]) -> str:
    return "\n".join(
        fill(each, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
        for each in sentences
    )
