"""The reader of R's .rds and .RData files, which finds a data frame and converts its columns."""

import sys
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from hospido_mc.errors import InputError
from hospido_mc.io.query import Query
from hospido_mc.io.r_objects import RValue, Vectors
from hospido_mc.io.raw_table import RawTable, count_matches
from hospido_mc.io.timestamps import DAY, as_datetimes

BYTES_A_STRING = 400  # the memory that one string takes once rdata has parsed it
_STRING_MARKS = (b"\0\4\0\x09", b"\0\0\x80\x09")  # the bytes before an ASCII or a UTF-8 string


def read_r(file: IO[bytes], query: Query) -> RawTable:
    """Return the wanted columns of the named data frame, or else of the one with most of them."""
    parsed = _parse(file.read(), query)
    vectors = Vectors(query, parsed.extra.encoding)
    frames = dict(_frames(RValue(parsed.object), "", vectors))
    if not frames:
        raise InputError(
            f"{query.name} holds no data frame. In R, convert it with as.data.frame()."
        )
    headers = {title: _names(frame, vectors) for title, frame in frames.items()}
    scores = {title: count_matches(header, query.wanted) for title, header in headers.items()}
    title = "" if list(frames) == [""] else query.choose(scores, "data frame")
    header, members = headers[title], frames[title].members
    columns = {j: _column(members[j], header[j], vectors) for j in query.find(header).values()}
    query.check_rows(max(map(len, columns.values()), default=0))
    labels = {j: _value_labels(members[j], vectors) for j in columns}
    return query.make_table(columns, header, labels)


def _parse(raw: bytes, query: Query) -> Any:
    parser = query.library("rdata.parser", "R")
    most = query.max_bytes // BYTES_A_STRING
    if sum(map(raw.count, _STRING_MARKS)) > most:
        raise InputError(
            f"{query.name} holds over {most:,} cells of text. In R, turn text into factors, or "
            "save only the columns that you need."
        )
    try:
        return parser.parse_data(raw, expand_altrep=False)
    except (NotImplementedError, RecursionError, ValueError):
        raise InputError(
            f"{query.name} is damaged, or holds an object that cannot be read, as some fitted "
            "models are. In R, save the data frame alone with saveRDS()."
        ) from None


def _frames(value: RValue, title: str, vectors: Vectors) -> Iterator[tuple[str, RValue]]:
    """Yield the name and value of each data frame in a workspace or a list.

    A data frame that is the whole file has an empty name.
    """
    if "data.frame" in value.classes:
        yield title, value
    elif value.type == "LIST" and not title:
        for name, member in value.pairs():
            if name and (spelt := vectors.strings(name)):
                yield from _frames(member, str(spelt[0]), vectors)
    elif not value.classes:  # a fitted model has a class, and a copy of its data
        names = _names(value, vectors)
        for j, member in enumerate(value.members):
            own = names[j] or str(j + 1)
            if "data.frame" in member.classes:
                yield (f"{title}${own}" if title else own), member


def _names(value: RValue, vectors: Vectors) -> list[str]:
    given = value.attributes.get("names") if value.members else None
    names = vectors.strings(given) if given else None
    return [name or "" for name in names] if names else [""] * len(value.members)


def _column(vector: RValue, name: str, vectors: Vectors) -> Any:
    import pandas as pd

    attributes, classes = vector.attributes, vector.classes
    values = _plain(vector, vectors)
    is_wide = "dim" in attributes and np.prod(vectors.numbers(attributes["dim"])[1:]) != 1
    if values is None or is_wide:  # scale() leaves a matrix of one column, which will do
        raise InputError(
            f"{vectors.query.name}: the column '{name}' holds lists or a matrix. Give "
            "each cell one value."
        )
    if "integer64" in classes:  # R stores these integers' bits in a vector of doubles
        whole = values.to_numpy().view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
    if values.dtype == float:  # R's NA is a kind of NaN that NumPy warns of
        values = values.mask(values.isna())
    if "factor" in classes:
        return _factor(values, vector, vectors)
    if "Date" in classes:
        return as_datetimes(np.floor(values), "1970-01-01", DAY)
    if "POSIXct" in classes:
        return _local_times(values, vector, vectors)
    return _without_declared_missing(values, attributes, vectors)


def _plain(vector: RValue, vectors: Vectors) -> Any:
    """Return an R vector of numbers or text as a pandas Series, and None for anything else."""
    import pandas as pd

    numbers = vectors.numbers(vector)
    if numbers is not None:
        return pd.Series(numbers)
    strings = vectors.strings(vector)
    return None if strings is None else pd.Series(strings, dtype=object)


def _factor(codes: Any, vector: RValue, vectors: Vectors) -> Any:
    import pandas as pd

    given = vectors.strings(vector.attributes["levels"]) or []
    levels = ["NA" if level is None else level for level in given]  # as addNA() makes one
    from_zero = codes.fillna(0).astype(int) - 1
    return pd.Series(pd.Categorical.from_codes(from_zero, levels, "ordered" in vector.classes))


def _local_times(seconds: Any, vector: RValue, vectors: Vectors) -> Any:
    """Return `seconds` since 1970 as times in the column's zone, or else in this computer's."""
    given = vector.attributes.get("tzone")
    zone = (vectors.strings(given) or [""])[0] if given else ""
    in_utc = as_datetimes(seconds, "1970-01-01", 1).dt.tz_localize("UTC")
    return in_utc.dt.tz_convert(zone or _own_zone(vectors.query))


def _own_zone(query: Query) -> Any:
    """Return this computer's time zone: by name on Windows, whose own rules start in 1970."""
    if sys.platform == "win32":
        return query.library("tzlocal", "R").get_localzone_name()
    from dateutil.tz import tzlocal

    return tzlocal()


def _without_declared_missing(column: Any, attributes: dict[str, RValue], vectors: Vectors) -> Any:
    """Return the column, made empty where it has SPSS's missing values as R's haven keeps them."""
    if "na_values" in attributes:
        column = column.mask(column.isin(_plain(attributes["na_values"], vectors)))
    if "na_range" in attributes:
        column = column.mask(column.between(*_plain(attributes["na_range"], vectors)))
    return column


def _value_labels(vector: RValue, vectors: Vectors) -> dict[Any, str]:
    """Return the label of each value, where the package haven has kept any."""
    labels = vector.attributes.get("labels")
    if not labels or "names" not in labels.attributes:
        return {}
    values, names = _plain(labels, vectors), _plain(labels.attributes["names"], vectors)
    return {} if values is None else dict(zip(values, names, strict=True))
