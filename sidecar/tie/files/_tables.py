"""CSV and TSV as records, each with its line number."""

import csv
import itertools
from collections import Counter
from collections.abc import Iterator

from tie.files import _fields
from tie.files._decoding import MAX_RECORD_CHARS, BadInput, too_long
from tie.files._fields import PROMPT_FIELDS, field_name
from tie.files._naming import Named, names_any

_SEPARATORS = ",;\t|"
_NO_SEPARATOR = "\x1f"
_TOTALS = ("total", "totals", "grand_total", "sum")
_MAX_TITLE_LINES = 50
_MAX_HEADER_CHARS = 2**16


def csv_records(lines: Iterator[str], named: Named) -> Iterator[tuple[int, object]]:
    csv.field_size_limit(MAX_RECORD_CHARS)
    header_line, separator, names = _find_header(lines, named)
    may_hold_totals = names[0] in PROMPT_FIELDS or not _names_text(names)
    for line, cells in _split(lines, separator, header_line):
        filled = {index: cell for index, cell in enumerate(cells) if cell.strip()}
        repeats_header = all(field_name(a) == b for a, b in zip(cells, names, strict=False))
        if not filled or repeats_header or cells == ["```"]:
            continue
        if len(filled) > 1 and may_hold_totals and field_name(cells[0]) in _TOTALS:
            raise BadInput(line, f"{cells[0]!r} looks like a row of totals; remove it")
        if max(filled) >= len(names):
            raise BadInput(
                line,
                f"{len(cells)} cells under {len(names)} headings; "
                f"put double quotes around text that contains {separator!r}",
            )
        yield line, {name: cell.strip() or None for name, cell in zip(names, cells, strict=False)}


def opens_with_header(opening: str, named: Named) -> bool:
    """Whether the first line is the header of token counts, or of the named columns."""
    first = opening.lstrip().partition("\n")[0]
    headers = (_headings(first, separator) for separator in _SEPARATORS)
    return any(_names_counts(names) or names_any(names, named) for names in headers)


def _find_header(lines: Iterator[str], named: Named) -> tuple[int, str, list[str]]:
    """The first line that names prompts or token counts. Titles above it are passed over."""
    widest: list[str] = []
    for line, text in enumerate(itertools.islice(lines, _MAX_TITLE_LINES), start=1):
        for separator in _SEPARATORS:
            names = _headings(text, separator)
            widest = max(widest, names, key=_width)
            if not (_names_text(names) or _names_counts(names) or names_any(names, named)):
                continue
            if twice := {name for name, times in Counter(names).items() if name and times > 1}:
                raise BadInput(line, f"two columns are named {min(twice)!r}; rename one")
            return line, separator if len(names) > 1 else _NO_SEPARATOR, names
    raise BadInput(
        1,
        "no heading names a prompt column, or both 'prompt_tokens' and 'output_tokens' "
        f"({_fields.found(widest)}). {_fields.HOW_TO_NAME}",
    )


def _width(names: list[str]) -> int:
    """Cells that look like headings, so that neither a title nor a row of data is shown as such."""
    return sum(name[:1].isalpha() and len(name) < 40 for name in names)


def _headings(text: str, separator: str) -> list[str]:
    reader = csv.reader([text[:_MAX_HEADER_CHARS]], delimiter=separator, skipinitialspace=True)
    return [field_name(cell) for cell in next(reader, [])]


def _names_text(names: list[str]) -> bool:
    return any(name in PROMPT_FIELDS for name in names)


def _names_counts(names: list[str]) -> bool:
    answers = _fields.LENGTH_FIELDS + _fields.LOGGED_LENGTH_FIELDS
    return all(set(names) & set(kind) for kind in (_fields.PROMPT_TOKEN_FIELDS, answers))


def _split(lines: Iterator[str], separator: str, before: int) -> Iterator[tuple[int, list[str]]]:
    """Quotes let a row span lines, so its size is checked as they arrive."""
    start = before + 1
    size = 0

    def bounded() -> Iterator[str]:
        nonlocal size
        for text in lines:
            size += len(text)
            if size > MAX_RECORD_CHARS:
                raise too_long(start)
            yield text

    reader = csv.reader(bounded(), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            yield start, cells
            start, size = before + reader.line_num + 1, 0
    except csv.Error as error:
        raise BadInput(
            start, f'unbalanced quotes ({error}); inside a quoted cell, write " as ""'
        ) from None
