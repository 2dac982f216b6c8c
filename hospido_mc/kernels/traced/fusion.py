"""Joining a product and the sum that uses it into one step, which processors do at once.

A compiler that is left to choose what to fuse may choose differently for different lanes of a
vector, as LLVM does on ARM64. A row's last digits would then depend on its place among the rows.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from hospido_mc.kernels.traced.instructions import constant

_MINUS_ONE = constant(-1.0)


class Step(NamedTuple):
    """One operation. Its operands are constants, or the names of earlier steps."""

    operation: str
    operands: tuple[str, ...]
    detail: Any = None  # an input's place


def fused(steps: Mapping[str, Step], results: Iterable[str]) -> dict[str, Step]:
    """Return the named steps, with each product that only one sum uses taken into that sum.

    The product's own step stays in the list, unused, and gives no machine code.
    """
    uses = Counter(operand for step in steps.values() for operand in step.operands)
    uses.update(results)

    def factors(name: str) -> tuple[str, ...]:
        is_product = name in steps and steps[name].operation == "multiply"
        return steps[name].operands if is_product and uses[name] == 1 else ()

    def fuse(step: Step) -> Step:
        for term, other in (step.operands, step.operands[::-1]):
            product, operation = factors(term), "multiply_add"
            if product and product[0] == _MINUS_ONE:  # which is how a difference is written
                product, operation = factors(product[1]), "multiply_subtract"
            if product:
                return Step(operation, (*product, other))
        return step

    return {name: fuse(step) if step.operation == "add" else step for name, step in steps.items()}
