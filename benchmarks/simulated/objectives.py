"""`make bench-objectives`: the highest rate at which one simulated replica holds an objective."""

from dataclasses import replace
from statistics import geometric_mean

from benchmarks.harness.objectives import Case, chosen
from tie.bench._capacity import Server, Trial
from tie.scheduling.cost._forecast import exactly
from tie.scheduling.cost._model import total

#: Below this part of the bound, requests hardly ever meet, and a rate says nothing.
_NONE = 0.001


def capacities(case: Case) -> dict[str, float]:
    trial, order = case.trial, case.order
    rival, rate = trial.best_stock()
    tie = trial.highest_rate(Server(order), 1.15 * rate or None)
    truth = replace(order, forecasts=[exactly(length) for length in trial.workload.lengths])
    rates = {"rival": rate, "TIE": tie, "no predictor": tie}
    if order.forecasts:
        rates["no predictor"] = trial.highest_rate(Server(replace(order, forecasts=None)), tie)
    rates["true lengths"] = trial.highest_rate(Server(truth), tie)
    rates["defaults"] = trial.highest_rate(Server(), rate or None)
    rates["bound"] = bound(trial)
    strict = replace(trial, share=0.99)
    rates["rival at 99%"] = strict.best_stock()[1]
    rates["TIE at 99%"] = strict.highest_rate(Server(order), 0.8 * tie)
    rates = {name: rate * (rate > _NONE * rates["bound"]) for name, rate in rates.items()}
    case.keep(rival, rates)

    def longest_wait(server: Server, rate: float) -> str:
        return f"{trial.run(server, rate).figures()['max_ttft_s']:.0f} s"

    print(
        f"{case}: the rival has {rival}\n  requests a second:",
        ", ".join(f"{name} {rate:.3g}" for name, rate in rates.items()),
        f"\n  longest wait at the rival's capacity: {longest_wait(rival, rate)} and with TIE",
        f"{longest_wait(Server(order), rate)}; at TIE's: {longest_wait(Server(order), tie)}",
        flush=True,
    )
    return rates


def bound(trial: Trial) -> float:
    """The rate that fills steps of exactly the time for a token, if slots and cache allow it."""
    workload, costs = trial.workload, trial.engine.costs
    prompts, outputs, _, context, prompt_context = total(workload.works(trial.engine))
    each = costs.of(0, outputs, prompts, context, prompt_context) / len(workload)
    return min((1 - costs.step / trial.objective.tpot) / each, workload.capacity(trial.engine))


def main() -> None:
    found = {case: capacities(case) for case in chosen(__doc__)}
    for in_bursts in sorted({case.in_bursts for case in found}):
        print("In the traces' bursts:" if in_bursts else "With Poisson arrivals:")
        rows = [rates for case, rates in found.items() if case.in_bursts == in_bursts]
        for ours, theirs in (
            *((name, "rival") for name in ("TIE", "no predictor", "true lengths")),
            *(("TIE", name) for name in ("defaults", "bound")),
            ("TIE at 99%", "rival at 99%"),
        ):
            if ratios := [row[ours] / row[theirs] for row in rows if row[ours] and row[theirs]]:
                print(
                    f"  {ours} over {theirs}: {geometric_mean(ratios):.2f}×,",
                    f"from {min(ratios):.2f} to {max(ratios):.2f},",
                    f"in the {len(ratios)} cases where both hold some rate",
                )


if __name__ == "__main__":
    main()
