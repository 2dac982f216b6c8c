"""A traced formula as a list of steps, from which either compiler makes machine code."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from hospido_mc.kernels.traced.symbols import NotTraceable, Symbol

LANES = 16  # rows at a time: several of the processor's vectors, whose work can overlap
MAX_STEPS = 6000  # a longer formula would take seconds to compile


class Step(NamedTuple):
    """One operation, whose operands are the positions of earlier steps."""

    operation: str
    operands: tuple[int, ...] = ()
    detail: Any = None  # an input's table and line, or a constant in hexadecimal, which is exact


class Program(NamedTuple):
    """All that the machine code of a formula depends on."""

    inputs: int  # the number of input tables
    steps: tuple[Step, ...]
    outputs: tuple[tuple[int, int], ...]  # each line of the output table, with the step to store


def program_of(results: Mapping[int, Symbol], inputs: int) -> Program:
    """Return the steps that compute the result of each output line. None of them is repeated."""
    positions: dict[Step, int] = {}
    by_serial: dict[int, int] = {}
    for symbol in _ancestors(results.values()):
        operands = tuple(by_serial[operand.serial] for operand in symbol.operands)
        detail = symbol.detail.hex() if symbol.operation == "constant" else symbol.detail
        step = Step(symbol.operation, operands, detail)
        by_serial[symbol.serial] = positions.setdefault(step, len(positions))
    if sum(step.operation != "constant" for step in positions) > MAX_STEPS:
        raise NotTraceable(f"more than {MAX_STEPS} steps")
    outputs = {line: by_serial[result.serial] for line, result in results.items()}
    return Program(inputs, _fused(list(positions), outputs.values()), tuple(outputs.items()))


def _ancestors(results: Iterable[Symbol]) -> list[Symbol]:
    """Return the results and all the symbols that they depend on, in the order of their making."""
    found: dict[int, Symbol] = {}
    waiting = list(results)
    while waiting:
        symbol = waiting.pop()
        if symbol.serial not in found:
            found[symbol.serial] = symbol
            waiting += symbol.operands
    return [found[serial] for serial in sorted(found)]


def _fused(steps: list[Step], results: Iterable[int]) -> tuple[Step, ...]:
    """Return the steps, with each product that only one sum uses taken into that sum.

    Processors multiply and add in one instruction. A compiler that is left to choose what to fuse
    may choose differently for different lanes, as LLVM does on ARM64, and a row's last digits
    would then depend on its place among the rows. The unused product gives no machine code.
    """
    uses = Counter(operand for step in steps for operand in step.operands)
    uses.update(results)
    minus_one = Step("constant", detail=(-1.0).hex())

    def factors(position: int) -> tuple[int, ...]:
        is_product = steps[position].operation == "multiply"
        return steps[position].operands if is_product and uses[position] == 1 else ()

    def fuse(step: Step) -> Step:
        for term, other in (step.operands, step.operands[::-1]):
            product, operation = factors(term), "multiply_add"
            if product and steps[product[0]] == minus_one:  # which is how a difference is written
                product, operation = factors(product[1]), "multiply_subtract"
            if product:
                return Step(operation, (*product, other))
        return step

    return tuple(fuse(step) if step.operation == "add" else step for step in steps)
