"""Parquet and Stata files, of which only the wanted columns are read."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import IO, Any

from hospido_mc.errors import InputError
from hospido_mc.io.missing import MissingCodes
from hospido_mc.io.sheet import Sheet, find_columns, from_frame

CheckSize = Callable[[int], None]  # refuses a number of bytes that is over the limit
_BYTES_A_VALUE = 8  # at least, once it is a number or a reference to text
_CHUNK_BYTES = 1 << 25


def read_parquet(
    file: IO[bytes],
    name: str,
    wanted: Sequence[str] | None,
    *,
    optional: Sequence[str],
    check_size: CheckSize,
) -> Sheet:
    """The wanted columns, which may be levels of a pandas index."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    parquet = pq.ParquetFile(file)
    stored = [n for n in parquet.schema_arrow.names if not n.startswith("__index_level_")]
    # pandas keeps an index that is a range in the metadata, and not as a column.
    indexes = (parquet.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    ranges = [index["name"] for index in indexes if isinstance(index, dict) and index["name"]]
    header = stored + [level for level in ranges if level not in stored]
    positions = find_columns(header, wanted, name, optional)
    needed = [stored[j] for j in sorted(set(positions.values())) if j < len(stored)]
    if not parquet.metadata.num_rows:
        raise InputError(f"{name} has no rows.")
    check_size(_parquet_size(parquet.metadata, needed))
    chunks, size = [], 0
    for chunk in parquet.iter_batches(columns=needed or stored[:1]):
        size += chunk.nbytes  # repeated text is stored once, so it can exceed the metadata's size
        check_size(size)
        chunks.append(chunk)
    table = pa.Table.from_batches(chunks).replace_schema_metadata(parquet.schema_arrow.metadata)
    return replace(
        from_frame(table.to_pandas(), list(positions), name), header=header, positions=positions
    )


def _parquet_size(metadata: Any, needed: Sequence[str]) -> int:
    """What the columns take uncompressed. Runs of equal values count in full."""
    paths = [metadata.schema.column(j).path for j in range(metadata.num_columns)]
    nested = tuple(f"{column}." for column in needed if column not in paths)
    leaves = [j for j, path in enumerate(paths) if path in needed or path.startswith(nested)]
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(j) for group in groups for j in leaves)
    return sum(max(c.total_uncompressed_size, _BYTES_A_VALUE * c.num_values) for c in chunks)


def read_stata(
    file: IO[bytes],
    name: str,
    wanted: Sequence[str] | None,
    *,
    optional: Sequence[str],
    check_size: CheckSize,
    missing: MissingCodes,
) -> Sheet:
    """The wanted columns. As in Stata, a labelled variable is its numbers, and so is a date."""
    import pandas as pd

    options = {"convert_categoricals": False, "convert_dates": False, "iterator": True}
    with pd.read_stata(file, **options) as reader:
        header = list(reader.variable_labels())
        # pandas has no public way to these facts from the file's header.
        n_rows, row_bytes = reader._nobs, reader._dtype.itemsize
        formats, label_names = list(reader._fmtlist), list(reader._lbllist)
        positions = find_columns(header, wanted, name, optional)
        needed = sorted(set(positions.values()))
        if not n_rows:
            raise InputError(f"{name} has no rows.")
        check_size(n_rows * sum(max(reader._dtype[j].itemsize, _BYTES_A_VALUE) for j in needed))
        chunk_rows = max(1, _CHUNK_BYTES // row_bytes)
        columns = [header[j] for j in needed]
        frame = pd.concat(
            [reader.read(chunk_rows, columns=columns) for _ in range(0, n_rows, chunk_rows)]
        )
        value_labels = reader.value_labels() if missing.words else {}
    for j in needed:
        labels = value_labels.get(label_names[j], {})
        coded = [number for number, label in labels.items() if missing.match(label)]
        if coded:
            frame[header[j]] = frame[header[j]].mask(frame[header[j]].isin(coded))
    return replace(
        from_frame(frame, list(positions), name),
        header=header,
        positions=positions,
        formats={column: formats[j] for column, j in positions.items()},
    )
