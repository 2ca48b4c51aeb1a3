"""`tie train`: fine-tune a predictor on your own model's answers."""

import argparse
import dataclasses
import os
import statistics
from pathlib import Path

from tie._errors import TieError
from tie.cli._inputs import FORMATS, add_reading, add_tokenizer, read_examples, writing
from tie.cli._options import between
from tie.training._options import RECIPES, Options

_VALIDATION_SHARE = 0.1
_SHIPPED = "shipped"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=f"labelled prompts: {FORMATS}")
    add("--out", required=True, type=Path, metavar="DIR", help="the predictor's folder")
    recipes = "; ".join(f"{name}: {summary}" for name, summary in RECIPES.items())
    add(
        "--recipe",
        choices=RECIPES,
        help=f"{recipes} (default: paper for the output of `tie fit`, else likelihood)",
    )
    add(
        "--encoder",
        metavar="DIR",
        help="any Hugging Face encoder, by folder or hub name (default: TIE_ENCODER, else MiniLM)",
    )
    add(
        "--start-from",
        metavar="PREDICTOR",
        help=f"tune this predictor further, with its window and layers: a folder, a hub name or "
        f"'{_SHIPPED}' (default: start from the base encoder)",
    )
    add(
        "--validation",
        metavar="FILE",
        help="prompts to hold out and calibrate on (default: a tenth of the conversations)",
    )
    add("--device", choices=("cpu", "cuda"), help="default: cuda if there is one")
    add(
        "--horizon",
        type=between(int, 1, 2**53),
        metavar="N",
        help="where scores are censored (default: 2048, or more if over 1%% of answers are longer)",
    )
    add(
        "--layers",
        type=between(int, 1),
        metavar="N",
        help="keep only the encoder's first N layers, which makes it quicker (default: all)",
    )
    add(
        "--nu",
        type=between(float, 1, 100),
        metavar="N",
        help=f"degrees of freedom (default: those of the fits, else {Options.nu})",
    )
    for name, kind, meaning in (
        ("epochs", between(int, 1), "passes over the data"),
        ("head_epochs", between(int, 0), "the paper recipe's further passes, with the heads alone"),
        ("batch_size", between(int, 1), "prompts in a step"),
        ("encoder_rate", between(float, 0, 1), "the encoder's learning rate; 0 freezes it"),
        ("head_rate", between(float, 0, 1), "the heads' learning rate"),
        ("window", between(int, 8), "tokens read from a message, half from each end"),
        ("seed", between(int, 0, 2**31), "for the split, the order and the initial weights"),
    ):
        flag, default = f"--{name.replace('_', '-')}", getattr(Options, name)
        add(flag, type=kind, default=default, metavar="N", help=f"{meaning} (default: {default})")
    add_tokenizer(parser)
    add_reading(parser)


def run(args: argparse.Namespace) -> int:
    import torch

    from tie.predictor._loading import MULTILINGUAL, locate
    from tie.training._holdout import apart_from, hold_out
    from tie.training._progress import progress
    from tie.training._train import train

    if args.device == "cuda" and not torch.cuda.is_available():
        raise TieError("torch finds no CUDA device; use --device cpu")
    examples = [example for path in args.files for example in read_examples(path, args)]
    if args.validation:
        validation = read_examples(args.validation, args)
    else:
        validation = hold_out(examples, _VALIDATION_SHARE, args.seed)
    if not (examples := apart_from(examples, validation)):
        raise TieError("no prompt is left to train on once validation is held out; add prompts")

    args.recipe = args.recipe or ("likelihood" if examples[0].row.mu is None else "paper")
    args.nu = args.nu or statistics.median(example.row.nu or Options.nu for example in examples)
    options = Options(**{f.name: getattr(args, f.name) for f in dataclasses.fields(Options)})
    start = args.start_from or None
    with writing(args.out), progress("training steps") as report:
        tau = train(
            examples,
            validation,
            options,
            encoder_source=args.encoder or os.environ.get("TIE_ENCODER"),
            start_from=start and (MULTILINGUAL if start == _SHIPPED else locate(start)),
            device=args.device or ("cuda" if torch.cuda.is_available() else "cpu"),
            out=args.out,
            report=report,
        )
    print(f"Trained on {len(examples):,} prompts with the {options.recipe} recipe.")
    if tau is not None:
        print(f"Kendall τ on the {len(validation):,} held out: {tau:.3f}")
    print(f"Serve with it: tie serve MODEL --predictor {args.out}")
    return 0
