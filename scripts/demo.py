"""`make demo`: one burst of real prompts on real vLLM, first come first served and then by TIE."""

import json
import sys
from itertools import islice
from pathlib import Path

from tie.cli._main import main

CACHE = Path(__file__).resolve().parent.parent / ".cache"
REQUESTS, SLOTS, MAX_TOKENS = 64, 8, 512
#: Two cores would spend the demo on reading longer prompts.
MAX_PROMPT_CHARACTERS = 300


def demo() -> int:
    folder = CACHE / "demo"
    folder.mkdir(exist_ok=True)
    with (CACHE / "data/test.jsonl").open() as rows:
        short = (row for row in rows if len(json.loads(row)["prompt"]) <= MAX_PROMPT_CHARACTERS)
        (folder / "prompts.jsonl").write_text("".join(islice(short, REQUESTS)))
    print(f"Sending {REQUESTS} ShareGPT prompts at once to SmolLM2 on {SLOTS} slots, twice.")
    status = main(
        [
            *("bench", "serve", str(folder / "prompts.jsonl")),
            *("--model", str(CACHE / "models/chat"), "--plot", str(folder / "demo.png")),
            *("--slots", str(SLOTS), "--max-tokens", str(MAX_TOKENS)),
        ]
    )
    if status == 0:
        print(f"The plot is in {folder / 'demo.png'}")
    return status


if __name__ == "__main__":
    sys.exit(demo())
