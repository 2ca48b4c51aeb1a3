"""Benchmark results for people to read."""

from collections.abc import Mapping
from textwrap import fill

from rich import box
from rich.console import Console
from rich.table import Column, Table

_Rows = Mapping[str, Mapping[str, float]]

_GAINS = {
    "latency_gain": "Mean latency",
    "gain": "Per-token latency",
    "ttft_gain": "Time to first token",
}
_LATENCIES = {
    "mean_latency_s": "Mean latency",
    "mean_per_token_s": "Mean per token",
    "p90_per_token_s": "P90 per token",
    "mean_ttft_s": "Mean first token",
    "p90_ttft_s": "P90 first token",
}
_GOODPUT = {
    "met": "Met",
    "missed_ttft": "Late first token",
    "missed_tpot": "Slow answer",
    "goodput_per_s": "Goodput, requests/s",
}
_COSTS = {
    "p99_ttft_s": "P99 wait",
    "max_ttft_s": "Longest wait",
    "long_mean_latency_s": "Longest answers",
    "long_prompt_mean_latency_s": "Longest prompts",
    "tokens_per_s": "Output tokens/s",
}


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".")


def print_figures(title: str, rows: _Rows, spreads: _Rows | None = None) -> None:
    """A row for each order or server. The first is the one that gains are measured against."""
    varies = spreads and any(row["gain"] for row in spreads.values())

    def cell(name: str, key: str) -> str:
        if key in _GOODPUT and key != "goodput_per_s":
            return f"{rows[name][key]:.1%}"
        if key not in _GAINS:
            return number(rows[name][key])
        deviation = f" ±{spreads[name][key]:.2f}" if spreads and varies else ""
        return f"{number(rows[name][key])}×{deviation}"

    print_title(title)
    for heading, columns in (
        (
            f"Gain over {next(iter(rows))}" + (", ± the deviation between runs" if varies else ""),
            _GAINS,
        ),
        ("In seconds", _LATENCIES),
        ("What it costs, in seconds. The longest are a tenth of the requests", _COSTS),
        ("The objective", _GOODPUT),
    ):
        if all(columns.keys() <= row.keys() for row in rows.values()):
            cells = {name: {columns[key]: cell(name, key) for key in columns} for name in rows}
            print_table(heading, cells)


def print_title(title: str) -> None:
    Console(markup=False, highlight=False).print(title, end="\n\n")


def print_table(heading: str, rows: Mapping[str, Mapping[str, str]]) -> None:
    """Each row's cells, by the labels of their columns."""
    columns = (Column(fill(label, 11), justify="right") for label in next(iter(rows.values())))
    table = Table(Column(overflow="fold"), *columns, box=box.SIMPLE_HEAD, show_edge=False)
    for name, cells in rows.items():
        table.add_row(name, *cells.values())
    console = Console(markup=False, highlight=False)
    console.print(heading, table)
    console.print()
