"""A file's bytes, unpacked as they are read, so that the limits on size apply to the content."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

SUFFIXES = (".gz", ".xz", ".bz2")
_OPENERS: dict[tuple[bytes, ...], Callable[[BinaryIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    (b"\xfd7zXZ",): lzma.open,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.open,
}


@contextmanager
def unpacked(path: Path) -> Iterator[BinaryIO]:
    """Raises OSError for a damaged archive."""
    with path.open("rb") as file:
        start = file.peek(10)
        opener = next((how for marks, how in _OPENERS.items() if start.startswith(marks)), None)
        try:
            yield opener(file) if opener else file
        except (EOFError, lzma.LZMAError, zlib.error) as error:
            raise OSError(f"the archive is damaged or cut off ({error})") from None
