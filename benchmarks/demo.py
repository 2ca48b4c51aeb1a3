"""`make demo`: one burst on real vLLM, first come first served and then by TIE.

Quick questions queue among long writing tasks. TIE is told nothing of which is which.
"""

import random
import sys
from pathlib import Path

from tie.cli._main import main

CACHE = Path(__file__).resolve().parent.parent / ".cache"
SLOTS, MAX_TOKENS = 4, 384
COUNTRIES = ("France", "Japan", "Egypt", "Brazil", "Canada", "India", "Kenya", "Norway")
TASKS = (
    "What is the capital of {}?",
    "Which continent is {} in? Answer in one word.",
    "Name one famous city in {}.",
    "Write a detailed essay on the history of {}.",
    "Plan a two-week trip through {}, day by day.",
)


def demo() -> int:
    folder = CACHE / "demo"
    folder.mkdir(exist_ok=True)
    prompts = [task.format(country) for task in TASKS for country in COUNTRIES]
    random.Random(0).shuffle(prompts)
    (folder / "prompts.txt").write_text("\n".join(prompts))
    print(f"Sending {len(prompts)} prompts at once to SmolLM2 on {SLOTS} slots, twice.", flush=True)
    status = main(
        [
            *("bench", "serve", str(folder / "prompts.txt")),
            *("--model", str(CACHE / "models/chat"), "--plot", str(folder / "demo.png")),
            *("--slots", str(SLOTS), "--max-tokens", str(MAX_TOKENS)),
        ]
    )
    if status == 0:
        print(f"The plot is in {folder / 'demo.png'}")
    return status


if __name__ == "__main__":
    sys.exit(demo())
