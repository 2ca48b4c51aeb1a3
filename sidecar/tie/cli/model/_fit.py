"""`tie fit`: a log-t distribution for each prompt, and evidence that the family suits them."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tie._errors import TieError
from tie.cli._inputs import (
    add_reading,
    add_tokenizer,
    json_lines_path,
    plot_path,
    read_examples,
    writing,
)
from tie.cli._options import between
from tie.scheduling._settings import DEFAULT_NU

if TYPE_CHECKING:
    from tie.files._examples import Example

# Enough to know a pass rate within two points, and the six fits of each take a minute in all.
_MAX_TESTED = 2000
_TAIL_LABELS = {
    "skewness": "skewness",
    "cv": "coefficient of variation",
    "top_tenth_share": "share of tokens in the top tenth",
    "p90_over_p50": "P90 / P50",
    "p99_over_p50": "P99 / P50",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="several answers to each prompt, as `tie collect` writes them")
    add("--out", type=json_lines_path, metavar="FILE", help="write the fits, for `tie train`")
    add(
        "--nu",
        type=_nu,
        default=DEFAULT_NU,
        metavar="N|free",
        help="degrees of freedom, or free to fit them for each prompt (default: %(default)s)",
    )
    add("--plot", type=plot_path, metavar="FILE", help="draw pass rates and tails (PNG, SVG, PDF)")
    add("--json", action="store_true", help="print the report as JSON")
    add_tokenizer(parser)
    add_reading(parser)


def run(args: argparse.Namespace) -> int:
    from tie.fitting._families import Sample, families
    from tie.fitting._goodness import is_testable, pass_rate, tail_statistics

    examples = read_examples(args.file, args)
    repeated = [example for example in examples if len(example.lengths) > 1]
    if not repeated:
        raise TieError(
            f"no prompt in {args.file} has two answers; sample more with `tie collect`, "
            "or give the file to `tie train` as it is"
        )
    if args.out:
        if args.out.exists() and Path(args.file).exists() and args.out.samefile(args.file):
            raise TieError("--out would overwrite the samples; choose another file")
        _write_fits(args.out, repeated, args.nu)

    samples = [Sample.of(example.lengths, example.censored) for example in repeated]
    tested = [sample for sample in samples if is_testable(sample)][:_MAX_TESTED]
    nu = args.nu or DEFAULT_NU
    rates = {family.name: pass_rate(family, tested) for family in families(nu)} if tested else {}
    report = {
        "prompts": len(repeated),
        "skipped_prompts": len(examples) - len(repeated),
        "answers": sum(len(example.lengths) for example in repeated),
        "censored": sum(sum(example.censored) for example in repeated),
        "tested_prompts": len(tested),
        "tail": tail_statistics(tested) if tested else {},
        "ks_pass_rate": rates,
    }
    print(json.dumps(report) if args.json else _describe(report))
    if args.plot:
        from tie.bench._prediction_plots import plot_fit

        if not tested:
            raise TieError("nothing to plot: no prompt has five finished answers that differ")
        with writing(args.plot):
            plot_fit(args.plot, rates, tested, nu)
    return 0


def _nu(text: str) -> float | None:
    try:
        return None if text == "free" else between(float, 1, 100)(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number or free, not {text}") from None


def _write_fits(path: Path, examples: "list[Example]", nu: float | None) -> None:
    from tie._atomic import write_atomically
    from tie.files._fields import FORMAT
    from tie.fitting._families import Sample, fit_log_t
    from tie.training._progress import progress

    lines = []
    with progress("prompts fitted") as report:
        for example in examples:
            fit = fit_log_t(Sample.of(example.lengths, example.censored), nu)
            fields = dict(zip(("logt_mu", "logt_sigma", "logt_nu"), fit, strict=True))
            lines.append(
                f"{json.dumps({'tie_fit': FORMAT} | fields | example.row.request_fields())}\n"
            )
            report(len(lines), len(examples))
    with writing(path):
        write_atomically(path, "".join(lines).encode())


def _describe(report: dict[str, Any]) -> str:
    lines = ["{prompts:,} prompts, {answers:,} answers, {censored:,} censored".format(**report)]
    if report["skipped_prompts"]:
        lines.append(f"Left out, having one answer: {report['skipped_prompts']:,} prompts")
    if not report["tested_prompts"]:
        return "\n".join([*lines, "No prompt has the five differing answers that a test needs."])
    lines += ["", f"Tails (mean of {report['tested_prompts']:,} prompts)"]
    lines += [f"  {_TAIL_LABELS[name]:<34}{value:6.2f}" for name, value in report["tail"].items()]
    lines += ["", "Kolmogorov-Smirnov test passed (p > 0.05)"]
    lines += [f"  {name:<34}{rate:6.1%}" for name, rate in report["ks_pass_rate"].items()]
    return "\n".join(lines)
