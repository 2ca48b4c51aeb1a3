"""Sample the chat model's answers on real vLLM and fit them, for the table in docs/training.md.

Stop it at any time: the next run goes on from there.
"""

import itertools
import json
import sys
from pathlib import Path

from tie.bench._local import STOCK, Server
from tie.cli._main import main as tie
from tie.files._reader import read_rows

ROOT = Path(__file__).parent.parent
WORK = ROOT / ".cache/chat-lengths"
PROMPTS = 40
# Both keep the run to about a quarter of an hour on two cores.
MAX_PROMPT_CHARS = 200
MAX_TOKENS = 384


def main() -> int:
    prompts, lengths = WORK / "prompts.json", WORK / "lengths.jsonl"
    texts = (row.prompt for row in read_rows(ROOT / ".cache/data/train.jsonl"))
    short = (text for text in texts if len(text) <= MAX_PROMPT_CHARS)
    WORK.mkdir(exist_ok=True)
    prompts.write_text(json.dumps(list(itertools.islice(short, PROMPTS))))

    flags = ("--served-model-name", "chat", "--max-model-len", "1024")
    with Server(
        ROOT / ".cache/models/chat", *flags, log=WORK / "vllm.log", command=STOCK
    ) as server:
        sampling = ("--url", server.url, "--max-tokens", str(MAX_TOKENS), "--concurrency", "64")
        if status := tie(["collect", str(prompts), "--out", str(lengths), *sampling]):
            return status
    plot = ROOT / "docs/images/fit.png"
    return tie(["fit", str(lengths), "--out", str(WORK / "fits.jsonl"), "--plot", str(plot)])


if __name__ == "__main__":
    sys.exit(main())
