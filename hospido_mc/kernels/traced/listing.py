"""A formula in symbols, written out in LLVM's language as a loop over vectors of rows."""

from collections.abc import Mapping

from hospido_mc.kernels.traced.fusion import Step, fused
from hospido_mc.kernels.traced.instructions import (
    DECLARATIONS,
    INSTRUCTIONS,
    LANES,
    NUMBERS,
    constant,
)
from hospido_mc.kernels.traced.symbols import NotTraceable, Symbol

MAX_STEPS = 6000  # a longer formula would take seconds to compile
NAME = "rows"


def listing(results: Mapping[int, Symbol], tables: int) -> str:
    """The function NAME(rows, array, stride, array, stride, ...), for LANES rows or more.

    Each NumPy array is a table, whose lines have a number per row and lie `stride` bytes apart. An
    input symbol names a table and a line. `results` go to the last table, by line.
    """
    arguments = ", ".join(f"i8* %array{j}, i64 %stride{j}" for j in range(tables))
    entry = "\n  ".join(line for j in range(tables) for line in _open(j))
    body = "\n  ".join(_body(results, output=tables - 1))
    # The last turn overlaps the one before, so no row is ever computed by other instructions.
    return f"""
{DECLARATIONS}
define void @{NAME}(i64 %rows, {arguments}) nounwind {{
entry:
  {entry}
  %last = sub i64 %rows, {LANES}
  br label %turn
turn:
  %wanted = phi i64 [0, %entry], [%next, %turn]
  %more = icmp slt i64 %wanted, %last
  %row = select i1 %more, i64 %wanted, i64 %last
  %row_bytes = mul i64 %row, 8
  {body}
  %next = add i64 %wanted, {LANES}
  br i1 %more, label %turn, label %done
done:
  ret void
}}
"""


def _open(table: int) -> list[str]:
    """Where its numbers are. NumPy's binary interface has that right after the object's header."""
    return [
        f"%place{table} = getelementptr i8, i8* %array{table}, i64 {object.__basicsize__}",
        f"%field{table} = bitcast i8* %place{table} to i8**",
        f"%table{table} = load i8*, i8** %field{table}",
    ]


def _body(results: Mapping[int, Symbol], output: int) -> list[str]:
    """Return the instructions of one turn."""
    steps, outputs = _steps(results)
    body: list[str] = []
    for name, step in fused(steps, outputs.values()).items():
        body += _instructions(name, step)
    for line, name in outputs.items():
        body += _address(f"%out{line}", output, line)
        body.append(f"store {NUMBERS} {name}, {NUMBERS}* %out{line}, align 8")
    return body


def _steps(results: Mapping[int, Symbol]) -> tuple[dict[str, Step], dict[int, str]]:
    """Return the steps by name, and each result's name. A repeated step is taken once."""
    names: dict[int, str] = {}
    taken: dict[Step, str] = {}
    for symbol in _ancestors(results):
        if symbol.operation == "constant":
            names[symbol.serial] = constant(symbol.detail)
            continue
        operands = tuple(names[operand.serial] for operand in symbol.operands)
        step = Step(symbol.operation, operands, symbol.detail)
        if step not in taken:
            if len(taken) == MAX_STEPS:
                raise NotTraceable(f"more than {MAX_STEPS} steps")
            taken[step] = f"%v{len(taken)}"
        names[symbol.serial] = taken[step]
    steps = {name: step for step, name in taken.items()}
    return steps, {line: names[result.serial] for line, result in results.items()}


def _ancestors(results: Mapping[int, Symbol]) -> list[Symbol]:
    """The results and all that they rest on, in the order in which they were made."""
    found: dict[int, Symbol] = {}
    waiting = list(results.values())
    while waiting:
        symbol = waiting.pop()
        if symbol.serial not in found:
            found[symbol.serial] = symbol
            waiting += symbol.operands
    return [found[serial] for serial in sorted(found)]


def _instructions(name: str, step: Step) -> list[str]:
    if step.operation == "input":
        load = f"{name} = load {NUMBERS}, {NUMBERS}* {name}.at, align 8"
        return [*_address(f"{name}.at", *step.detail), load]
    return [each.format(*step.operands, r=name) for each in INSTRUCTIONS[step.operation]]


def _address(name: str, table: int, line: int) -> list[str]:
    """Of this turn's rows, in one line of a table."""
    return [
        f"{name}.bytes = mul i64 %stride{table}, {line}",
        f"{name}.offset = add i64 {name}.bytes, %row_bytes",
        f"{name}.first = getelementptr i8, i8* %table{table}, i64 {name}.offset",
        f"{name} = bitcast i8* {name}.first to {NUMBERS}*",
    ]
