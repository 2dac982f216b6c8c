"""Readers of Parquet, Feather and Stata files, which load only the wanted columns."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import IO, Any

from hospido_mc.io.query import BYTES_A_VALUE, Query
from hospido_mc.io.raw_table import RawTable, from_frame

_CHUNK_BYTES = 1 << 25


def read_parquet(file: IO[bytes], query: Query) -> RawTable:
    """Return the wanted columns of a Parquet file, which may be levels of a pandas index."""
    import pyarrow.parquet as pq

    parquet = pq.ParquetFile(file)
    needed = _needed(parquet.schema_arrow, query)
    query.check_rows(parquet.metadata.num_rows)
    query.check_size(_parquet_size(parquet.metadata, needed))
    return _from_arrow(parquet.iter_batches(columns=needed), parquet.schema_arrow, query)


def read_feather(file: IO[bytes], query: Query) -> RawTable:
    """Return the wanted columns of a Feather file, which may be levels of a pandas index."""
    import pyarrow as pa
    from pyarrow.dataset import IpcFileFormat

    schema = pa.ipc.open_file(file).schema
    needed = _needed(schema, query)
    n_rows = IpcFileFormat().make_fragment(file).count_rows()
    query.check_rows(n_rows)
    query.check_size(n_rows * len(needed) * BYTES_A_VALUE)
    options = pa.ipc.IpcReadOptions(included_fields=[schema.names.index(n) for n in needed])
    reader = pa.ipc.open_file(file, options=options)
    return _from_arrow(map(reader.get_batch, range(reader.num_record_batches)), schema, query)


def _stored(schema: Any) -> list[str]:
    return [name for name in schema.names if not name.startswith("__index_level_")]


def _header(schema: Any) -> list[str]:
    """Return the names of the stored columns, followed by those of any range indexes.

    pandas keeps an index that is a range in the metadata, and not as a column.
    """
    stored, indexes = _stored(schema), (schema.pandas_metadata or {}).get("index_columns", [])
    ranges = [index["name"] for index in indexes if isinstance(index, dict) and index["name"]]
    return stored + [level for level in ranges if level not in stored]


def _needed(schema: Any, query: Query) -> list[str]:
    """Return the names of the stored columns to read: at least one, so that rows are counted."""
    stored, positions = _stored(schema), query.find(_header(schema))
    return [stored[j] for j in sorted(set(positions.values())) if j < len(stored)] or stored[:1]


def _from_arrow(batches: Iterable[Any], schema: Any, query: Query) -> RawTable:
    import pyarrow as pa

    chunks, size = [], 0
    for chunk in batches:
        size += chunk.nbytes  # repeated text is stored once, so it can exceed the metadata's size
        query.check_size(size)
        chunk.validate(full=True)  # damaged offsets would otherwise crash the program
        chunks.append(chunk)
    frame = pa.Table.from_batches(chunks).replace_schema_metadata(schema.metadata).to_pandas()
    header = _header(schema)
    positions = query.find(header)
    table = from_frame(frame, list(positions), query.name)
    return replace(table, header=header, positions=positions)


def _parquet_size(metadata: Any, needed: Sequence[str]) -> int:
    """Return the bytes that the `needed` columns take in memory, with repeated values in full."""
    paths = [metadata.schema.column(j).path for j in range(metadata.num_columns)]
    nested = tuple(f"{column}." for column in needed if column not in paths)
    leaves = [j for j, path in enumerate(paths) if path in needed or path.startswith(nested)]
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(j) for group in groups for j in leaves)
    return sum(max(c.total_uncompressed_size, BYTES_A_VALUE * c.num_values) for c in chunks)


def read_stata(file: IO[bytes], query: Query) -> RawTable:
    """Return the wanted columns of a .dta file, with labelled variables and dates as numbers."""
    import pandas as pd

    options = {"convert_categoricals": False, "convert_dates": False, "iterator": True}
    with pd.read_stata(file, **options) as reader:
        header = list(reader.variable_labels())
        # pandas has no public interface to these facts from the file's header.
        n_rows, row_bytes = reader._nobs, reader._dtype.itemsize
        formats, label_names = list(reader._fmtlist), list(reader._lbllist)
        positions = query.find(header)
        needed = sorted(set(positions.values()))
        query.check_rows(n_rows)
        widths = [max(reader._dtype[j].itemsize, BYTES_A_VALUE) for j in needed]
        query.check_size(n_rows * sum(widths))
        chunk_rows = max(1, _CHUNK_BYTES // row_bytes)
        columns = [header[j] for j in needed]
        frame = pd.concat(
            [reader.read(chunk_rows, columns=columns) for _ in range(0, n_rows, chunk_rows)]
        )
        label_sets = reader.value_labels() if any(label_names[j] for j in needed) else {}
    found = {j: frame[header[j]] for j in needed}
    labels = {j: label_sets.get(label_names[j], {}) for j in needed}
    wanted_formats = {column: formats[j] for column, j in positions.items()}
    return replace(query.make_table(found, header, labels), formats=wanted_formats)
