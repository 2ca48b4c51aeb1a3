"""Benchmark results for people to read."""

from collections.abc import Mapping

from rich import box
from rich.console import Console
from rich.table import Table

_Columns = Mapping[str, Mapping[str, float]]

_LABELS = {
    "gain": "Gain over the first column",
    "mean_per_token_s": "Mean per-token latency (s)",
    "p90_per_token_s": "P90 per-token latency (s)",
    "mean_ttft_s": "Mean time to first token (s)",
    "p90_ttft_s": "P90 time to first token (s)",
    "mean_latency_s": "Mean latency (s)",
    "p99_ttft_s": "P99 time to first token (s)",
    "max_ttft_s": "Longest wait (s)",
    "long_mean_latency_s": "Latency, longest tenth (s)",
    "tokens_per_s": "Output tokens per second",
}


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".")


def print_figures(title: str, columns: _Columns, spreads: _Columns | None = None) -> None:
    table = Table("", title=title, box=box.SIMPLE_HEAD, title_justify="left")
    for name in columns:
        table.add_column(name, justify="right", overflow="fold")
    for key, label in _LABELS.items():
        unit = "×" if key == "gain" else ""
        table.add_row(label, *(number(figures[key]) + unit for figures in columns.values()))
        if key == "gain" and spreads and any(sd[key] for sd in spreads.values()):
            table.add_row("  deviation over seeds", *(f"±{sd[key]:.2f}" for sd in spreads.values()))
    Console(markup=False, highlight=False).print(table)
