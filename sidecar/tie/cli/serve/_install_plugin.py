"""`tie install-plugin`"""

import argparse
import shutil
from pathlib import Path

import tie
import tie_proto
from tie._errors import TieError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="put this on vLLM's PYTHONPATH afterwards")


def run(args: argparse.Namespace) -> int:
    package, protocol = Path(tie.__file__).parent, Path(tie_proto.__file__).parent
    files = [package / "__init__.py", package / "_errors.py", *package.glob("engine/*.py")]
    files += [package / f"scheduling/{name}.py" for name in ("__init__", "_budget", "_objective")]
    copies = {file: file.relative_to(package.parent) for file in files}
    copies |= {file: file.relative_to(protocol.parent) for file in protocol.rglob("*.py")}
    try:
        for file, name in copies.items():
            (args.folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, args.folder / name)
    except OSError as error:
        raise TieError(f"cannot copy the plug-in into {args.folder}: {error}") from error
    return 0
