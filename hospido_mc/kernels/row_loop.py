"""A formula for one row, compiled into a loop that takes many rows at a time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.kernels.compiled import compiler
from hospido_mc.kernels.traced import special  # noqa: F401 (it lets symbols use np.exp and so on)
from hospido_mc.kernels.traced.program import LANES, program_of
from hospido_mc.kernels.traced.symbols import Symbol, number

# A formula takes a list of symbols for each input table, and returns its results by output line.
Formula = Callable[..., Mapping[int, Any]]
_NO_LINES = np.empty((0, 0))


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
        self._function = compiler().compile_program(program_of(results, inputs=len(lines)))

    def __call__(self, inputs: Sequence[Floats], out: Floats) -> None:
        """Fill the formula's lines of `out`, which may share no memory with the inputs."""
        rows = out.shape[1]
        if len(out) <= self.written[-1] or not out.flags.writeable:
            raise ValueError("The output has no room for the formula's results.")
        if rows < LANES or not _is_plain(out):
            self._through_copies(inputs, out)
            return
        tables = [
            _as_table(table, count, rows) for table, count in zip(inputs, self.lines, strict=True)
        ]
        self._function(tuple(tables), out)

    def _through_copies(self, inputs: Sequence[Floats], out: Floats) -> None:
        """Fill `out` by way of copies, if it has too few rows for a vector or is not contiguous."""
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
    """Return the values as a table of doubles whose lines are contiguous."""
    if lines == 0:
        return _NO_LINES
    if values.shape == (lines, rows) and _is_plain(values):
        return values
    return np.ascontiguousarray(np.broadcast_to(values, (lines, rows)), dtype=float)
