"""`make demo`: one burst on real vLLM, first come first served and then by TIE.

Quick questions queue among long writing tasks. TIE is told nothing of which is which.
The one argument is a chat model's hub name or folder. Without it the tests' small model answers.
"""

import random
import sys
from pathlib import Path

from huggingface_hub import snapshot_download

from tie._errors import TieError
from tie.cli._main import main
from tie.predictor._hub import loading

CACHE = Path(__file__).resolve().parent.parent / ".cache"
SLOTS, MAX_TOKENS = 4, 384
MODEL_FILES = ("*.json", "*.jinja", "*.model", "*.txt", "*.safetensors")
COUNTRIES = ("France", "Japan", "Egypt", "Brazil", "Canada", "India", "Kenya", "Norway")
TASKS = (
    "What is the capital of {}?",
    "Which continent is {} in? Answer in one word.",
    "Name one famous city in {}.",
    "Write a detailed essay on the history of {}.",
    "Plan a two-week trip through {}, day by day.",
)


def model_folder(name: str) -> str:
    if Path(name).is_dir():
        return name
    with loading(f"the model {name} from the hub", "There is no such folder here either."):
        return str(snapshot_download(name, allow_patterns=list(MODEL_FILES)))


def demo(name: str) -> int:
    try:
        model = model_folder(name)
    except TieError as error:
        sys.exit(str(error))
    folder = CACHE / "demo"
    folder.mkdir(exist_ok=True)
    prompts = [task.format(country) for task in TASKS for country in COUNTRIES]
    random.Random(0).shuffle(prompts)
    (folder / "prompts.txt").write_text("\n".join(prompts))
    print(f"Sending {len(prompts)} prompts at once to {name} on {SLOTS} slots, twice.", flush=True)
    status = main(
        [
            *("bench", "serve", str(folder / "prompts.txt")),
            *("--model", model, "--plot", str(folder / "demo.png")),
            *("--slots", str(SLOTS), "--max-tokens", str(MAX_TOKENS)),
        ]
    )
    if status == 0:
        print(f"The plot is in {folder / 'demo.png'}")
    return status


if __name__ == "__main__":
    sys.exit(demo(sys.argv[1] if sys.argv[1:] else str(CACHE / "models/chat")))
