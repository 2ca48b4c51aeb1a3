"""Parquet as records, each with its row number."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tie.files._decoding import BadInput


def parquet_records(path: Path) -> Iterator[tuple[int, object]]:
    import pyarrow
    import pyarrow.parquet

    row = 0
    with path.open("rb") as file:
        try:
            table = pyarrow.parquet.ParquetFile(file)
            schema = pyarrow.schema(map(_in_microseconds, table.schema_arrow))
            for batch in table.iter_batches(batch_size=64):
                if schema != batch.schema:
                    batch = batch.cast(schema, safe=False)
                for record in batch.to_pylist():
                    row += 1
                    yield row, record
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
            raise BadInput(row + 1, f"not readable as Parquet: {error}") from None


def _in_microseconds(field: Any) -> Any:
    """Python's times cannot hold the nanoseconds that pandas writes."""
    import pyarrow

    kind = field.type
    if pyarrow.types.is_struct(kind):
        return field.with_type(pyarrow.struct(map(_in_microseconds, kind)))
    if getattr(kind, "unit", None) != "ns":
        return field
    if pyarrow.types.is_timestamp(kind):
        return field.with_type(pyarrow.timestamp("us", kind.tz))
    is_duration = pyarrow.types.is_duration(kind)
    return field.with_type(pyarrow.duration("us") if is_duration else pyarrow.time64("us"))
