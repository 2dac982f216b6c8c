"""A formula for one row, compiled into a loop that takes many rows at a time."""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.kernels.machine import function_address
from hospido_mc.kernels.traced.instructions import LANES
from hospido_mc.kernels.traced.listing import NAME, listing
from hospido_mc.kernels.traced.symbols import Symbol, number

# From a list of symbols for each table of inputs, to the results by their line in the output.
Formula = Callable[..., Mapping[int, Any]]


class RowLoop:
    """The machine code of a formula. Its inputs and its output are tables, (lines, rows).

    `lines` has the number of lines in each input. NotTraceable is raised if the formula cannot be
    compiled. A row's results do not depend on the other rows, nor on its place among them.
    """

    def __init__(self, formula: Formula, lines: Sequence[int]) -> None:
        inputs = [
            [Symbol("input", detail=(table, line)) for line in range(count)]
            for table, count in enumerate(lines)
        ]
        results = {line: number(result) for line, result in formula(*inputs).items()}
        self.lines, self.written = tuple(lines), sorted(results)
        text = listing(results, tables=len(lines) + 1)
        arguments: list[Any] = [ctypes.py_object, ctypes.c_int64] * (len(lines) + 1)
        signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, *arguments)
        self._function = signature(function_address(text, NAME, lambda: text))

    def __call__(self, inputs: Sequence[Floats], out: Floats) -> None:
        """Fill the formula's lines of `out`, which may share no memory with the inputs."""
        rows = out.shape[1]
        if len(out) <= self.written[-1] or not out.flags.writeable:
            raise ValueError("the output has no room for the formula's results")
        if rows < LANES or not _is_plain(out):
            self._through_copies(inputs, out)
            return
        tables = [
            _as_table(table, count, rows) for table, count in zip(inputs, self.lines, strict=True)
        ]
        arguments: list[Floats | int] = []
        for table in (*tables, out):
            arguments += table, table.strides[0]
        self._function(rows, *arguments)

    def _through_copies(self, inputs: Sequence[Floats], out: Floats) -> None:
        """For too few rows to fill a vector, or an output whose rows lie apart."""
        rows = out.shape[1]
        padded = [np.zeros((count, max(rows, LANES))) for count in self.lines]
        for copy, table in zip(padded, inputs, strict=True):
            if len(copy):
                copy[:, :rows] = table
        results = np.empty((len(out), max(rows, LANES)))
        self(padded, results)
        out[self.written] = results[self.written, :rows]


def _is_plain(table: Floats) -> bool:
    return table.dtype == np.float64 and table.strides[1] == table.itemsize


def _as_table(values: Floats, lines: int, rows: int) -> Floats:
    """The values as the machine code reads them. A table without lines is never read."""
    if lines == 0 or (values.shape == (lines, rows) and _is_plain(values)):
        return values
    return np.ascontiguousarray(np.broadcast_to(values, (lines, rows)), dtype=float)
