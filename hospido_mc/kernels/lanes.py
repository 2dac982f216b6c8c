"""Operations on eight numbers at a time, for loops over one unit's rows.

LLVM vectorises long loops by itself, but leaves a loop over 6 or 20 rows scalar. These
operations cover such a run with one to three masked instructions. On a processor with narrower
vectors LLVM splits them, and the order of the additions stays the same.

Kernels write `lanes.load(...)`. The operations are in `lane_instructions.py`, which needs numba
and so loads only when a kernel is compiled.
"""

from typing import Any

from hospido_mc.kernels import VECTOR_WIDTH

WIDTH = VECTOR_WIDTH


def __getattr__(name: str) -> Any:
    if name.startswith("_"):  # tools that look through all modules ask for such names
        raise AttributeError(name)
    from hospido_mc.kernels import lane_instructions

    return getattr(lane_instructions, name)
