"""Parquet. Units stand in each field's metadata, and again where astropy looks for them."""

from typing import IO

import pyarrow as pa
from pyarrow import parquet

from trap_core.archive.formats.columns import TEXT_KINDS, spooled
from trap_core.archive.formats.ecsv import describe
from trap_core.archive.results import Heading, Results

_TYPES = {int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
#: The writer remembers each row group until the end, so they must not be small.
_ROWS_PER_GROUP = 100_000


def write(results: Results, file: IO[bytes]) -> None:
    with spooled(results, lambda text: text.encode(errors="backslashreplace").decode(), file) as spool:
        metadata = {"table_meta_yaml": "\n".join(describe(results.headings))} | {
            f"table::len::{heading.name}": str(width)
            for heading, width in zip(results.headings, spool.widths, strict=True)
            if heading.kind in TEXT_KINDS
        }
        schema = pa.schema(map(_field, results.headings), metadata)
        # Measured numbers never repeat, and a dictionary of them only costs memory.
        repeating = [heading.name for heading in results.headings if heading.kind in TEXT_KINDS]
        with parquet.ParquetWriter(file, schema, use_dictionary=repeating) as writer:
            group, rows = [], 0
            for columns in spool.chunks:
                group.append(pa.record_batch(columns, schema=schema))
                if (rows := rows + len(columns[0])) >= _ROWS_PER_GROUP:
                    writer.write_table(pa.Table.from_batches(group))
                    group, rows = [], 0
            if group:
                writer.write_table(pa.Table.from_batches(group))


def _field(heading: Heading) -> object:
    return pa.field(
        heading.name, _TYPES.get(heading.kind, pa.string()), metadata=heading.unit and {"unit": heading.unit}
    )
