"""`tie collect`: sample how long your model's answers are."""

import argparse
import asyncio
import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from tie.cli._inputs import FORMATS, add_reading, json_lines_path, stream_rows, writing
from tie.cli._options import between

if TYPE_CHECKING:
    from tie.files._rows import Row
    from tie.training._collect import Tally

_REFUSALS_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help=f"prompts: {FORMATS}")
    add(
        "--out",
        required=True,
        type=json_lines_path,
        metavar="FILE",
        help="JSON Lines to append to; run the same command again to resume",
    )
    add(
        "--url",
        default="http://127.0.0.1:8000/v1",
        help="the endpoint; its key comes from OPENAI_API_KEY (default: %(default)s)",
    )
    add("--model", help="default: the one that the endpoint lists")
    add("--prompts", type=between(int, 1), metavar="N", help="use only the first N prompts")
    for flag, kind, default, meaning in (
        ("--samples", between(int, 1), 20, "answers for each prompt"),
        ("--temperature", between(float, 0), 0.7, "as your clients set it"),
        ("--max-tokens", between(int, 1), 2048, "longer answers are recorded as censored"),
        ("--concurrency", between(int, 1, 4096), 32, "requests in flight"),
        ("--retries", between(int, 0, 100), 6, "further tries of a request that fails"),
        ("--timeout", between(float, 0.001), 600, "seconds to wait for an answer"),
    ):
        add(flag, type=kind, default=default, metavar="N", help=f"{meaning} (default: {default})")
    add_reading(parser)


def run(args: argparse.Namespace) -> int:
    distinct = _distinct(stream_rows(args.file, args))
    rows = list(itertools.islice(distinct, args.prompts))
    with writing(args.out):
        tally = asyncio.run(_collect(rows, args))
    print(
        f"{args.out}: {tally.earlier + tally.added:,} answers to "
        f"{len(rows) - len(tally.refusals):,} prompts; {tally.added:,} are new, "
        f"and {tally.censored:,} of those were cut at the limit."
    )
    if tally.refusals:
        first = [cause for _, cause in sorted(tally.refusals.items())[:_REFUSALS_SHOWN]]
        heading = f"tie collect: the endpoint refused {len(tally.refusals):,} of the prompts:"
        print(heading, *first, sep="\n  ", file=sys.stderr)
    return 1 if tally.refusals else 0


def _distinct(rows: "Iterable[Row]") -> "Iterator[Row]":
    seen = set()
    for row in rows:
        if (request := row.with_tools if row.history else row.turns) not in seen:
            seen.add(request)
            yield row


async def _collect(rows: "list[Row]", args: argparse.Namespace) -> "Tally":
    import aiohttp

    from tie.training._collect import collect
    from tie.training._endpoint import Endpoint, Sampling
    from tie.training._journal import open_journal
    from tie.training._progress import progress

    key = os.environ.get("OPENAI_API_KEY", "").strip()
    async with aiohttp.ClientSession(
        headers={"Authorization": f"Bearer {key}"} if key else {},
        timeout=aiohttp.ClientTimeout(total=args.timeout, sock_connect=10),
        connector=aiohttp.TCPConnector(limit=args.concurrency),
        trust_env=True,
    ) as session:
        endpoint = Endpoint(session, args.url, args.retries)
        model = args.model or await endpoint.only_model()
        sampling = Sampling(model, args.temperature, args.max_tokens)
        with open_journal(args.out, sampling) as journal, progress("answers") as report:
            return await collect(
                rows,
                endpoint,
                sampling,
                journal,
                samples=args.samples,
                concurrency=args.concurrency,
                report=report,
            )
