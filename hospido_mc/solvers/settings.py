"""How to iterate."""

from dataclasses import dataclass
from enum import StrEnum


class Algorithm(StrEnum):
    """The ways of finding a step."""

    NR = "NR"  # Newton's, from the dense Hessian
    ENR = "ENR"  # the same step, by partitioned inverse
    BHHH = "BHHH"  # from outer products of scores


SOLVERS = tuple(Algorithm)


@dataclass(frozen=True)
class Solver:
    """An algorithm and its stopping rule. `tolerance` bounds the error, in standard errors."""

    name: str = Algorithm.ENR
    tolerance: float = 1e-8
    max_iterations: int | None = None
    threads: int = 1  # for one large panel; the results do not depend on it

    @property
    def outer(self) -> bool:
        """Whether outer products of scores stand in for the Hessian."""
        return self.name == Algorithm.BHHH

    @property
    def dense(self) -> bool:
        """Whether the whole Hessian is factorised."""
        return self.name == Algorithm.NR

    @property
    def limit(self) -> int:
        """The most iterations."""
        return self.max_iterations or (2000 if self.outer else 100)

    @property
    def threshold(self) -> float:
        """The decrement, a squared distance in standard errors, below which a step is the last.

        A Newton step squares that distance. BHHH only shrinks it, so it must start far closer.
        """
        return (self.tolerance / 10) ** 2 if self.outer else self.tolerance
