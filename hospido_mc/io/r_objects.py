"""Plain values from the tree that the package rdata parses. Nothing in it is ever run.

rdata's own conversion takes in every object, and fails on the models and functions of a workspace.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hospido_mc.io.query import BYTES_A_VALUE, Query
from hospido_mc.io.text import decode_cells

_LATIN1, _UTF8 = 1 << 2, 1 << 3  # R's marks on a string
Strings = list[str | None]


class RValue:
    """One R object in the parsed tree, which may be a vector in a compact (ALTREP) form."""

    def __init__(self, node: Any) -> None:
        while node.referenced_object is not None:
            node = node.referenced_object
        self.node, self.type = node, node.info.type.name

    @property
    def attributes(self) -> dict[str, "RValue"]:
        """Return the object's attributes, such as its names, class and levels, by name."""
        listed = self.node.value[2] if self.type == "ALTREP" else self.node.attributes
        pairs = RValue(listed).pairs() if listed else ()
        return {tag.node.value.decode("latin-1"): value for tag, value in pairs if tag}

    @property
    def classes(self) -> set[str]:
        """Return the names of the object's R classes, such as "factor" and "ordered"."""
        given = self.attributes.get("class")
        cells = given.unwrapped().node.value if given else ()
        return {cell.value.decode("latin-1") for cell in cells}

    def pairs(self) -> Iterator[tuple["RValue | None", "RValue"]]:
        """Yield the name and the value of each entry of an R pair list."""
        rest = self
        while rest.type == "LIST":
            first, others = rest.node.value
            name = RValue(RValue(rest.node.tag).node.value) if rest.node.tag else None
            yield name, RValue(first)
            rest = RValue(others)

    @property
    def altrep_class(self) -> str:
        """Return the ALTREP class, such as compact_intseq for 1:10, or "" for a plain vector."""
        if self.type != "ALTREP":
            return ""
        return RValue(RValue(self.node.value[0]).node.value[0]).node.value.value.decode("latin-1")

    def unwrapped(self) -> "RValue":
        """Return the vector without the wrapper in which R notes that it is sorted."""
        if self.altrep_class.startswith("wrap_"):
            return RValue(self.node.value[1].value[0]).unwrapped()
        return self

    @property
    def members(self) -> list["RValue"]:
        """Return the elements of an R list, such as a data frame's columns; otherwise nothing."""
        vector = self.unwrapped()
        return [RValue(each) for each in vector.node.value] if vector.type == "VEC" else []


class Vectors:
    """A converter of one file's R vectors, which applies its encoding and the limit on size."""

    def __init__(self, query: Query, native_encoding: str | None) -> None:
        self.query, self.size = query, 0
        # Under the C locale R passes on whatever bytes it was given.
        unknown = native_encoding in (None, "ANSI_X3.4-1968", "ASCII", "US-ASCII", "unknown")
        self.encoding = query.encoding or (None if unknown else native_encoding)

    def numbers(self, vector: RValue) -> Any:
        """Return the vector as an array with NaN for NA, or None if it does not hold numbers."""
        vector = vector.unwrapped()
        if vector.altrep_class.startswith("compact_"):
            length, first, step = vector.node.value[1].value
            self.size += int(length) * BYTES_A_VALUE
            self.query.check_size(self.size)
            values = first + step * np.arange(length)
            return values.astype(np.int64) if vector.altrep_class == "compact_intseq" else values
        if vector.type not in ("LGL", "INT", "REAL"):
            return None
        values = vector.node.value
        return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values

    def strings(self, vector: RValue) -> Strings | None:
        """Return the vector as a list of strings with None for NA, or None if it is not text."""
        vector = vector.unwrapped()
        if vector.altrep_class == "deferred_string":  # numbers, which R would spell on demand
            numbers = self.numbers(RValue(vector.node.value[1].value[0]))
            return [None if np.isnan(number) else f"{number:.15g}" for number in numbers.tolist()]
        if vector.type not in ("STR", "CHAR"):
            return None
        cells = vector.node.value if vector.type == "STR" else [vector.node]
        marked = [(cell.value, cell.info.gp & (_LATIN1 | _UTF8)) for cell in cells]
        text: dict[tuple[bytes, int], str] = {}
        distinct = set(marked)
        for mark, encoding in ((0, self.encoding), (_UTF8, "utf-8"), (_LATIN1, "latin-1")):
            raw = {value for value, own in distinct if own == mark and value is not None}
            decoded = decode_cells(raw, self.query.name, encoding)
            text |= {(value, mark): word for value, word in decoded.items()}
        return [text.get(each) for each in marked]
