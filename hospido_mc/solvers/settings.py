"""The choice of an algorithm, and its stopping rule."""

from dataclasses import dataclass
from enum import StrEnum


class Algorithm(StrEnum):
    """The ways of finding a step."""

    NR = "NR"  # Newton's, from the dense Hessian
    ENR = "ENR"  # the same step, by partitioned inverse
    BHHH = "BHHH"  # from outer products of scores
    ZIGZAG = "zigzag"  # the common parameters and the effects in turn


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
        """Say whether outer products of scores stand in for the Hessian."""
        return self.name == Algorithm.BHHH

    @property
    def dense(self) -> bool:
        """Say whether the whole Hessian is factorised."""
        return self.name == Algorithm.NR

    @property
    def alternates(self) -> bool:
        """Say whether theta and the effects are updated in turn."""
        return self.name == Algorithm.ZIGZAG

    @property
    def is_newton(self) -> bool:
        """Say whether the algorithm converges quadratically, and not just linearly."""
        return not (self.outer or self.alternates)

    @property
    def limit(self) -> int:
        """Return the largest number of iterations that is allowed."""
        return self.max_iterations or (100 if self.is_newton else 2000)

    @property
    def threshold(self) -> float:
        """Return the decrement, in squared standard errors, below which a step is the last.

        A Newton step squares that distance. BHHH only shrinks it, so it must start far closer.
        """
        return (self.tolerance / 10) ** 2 if self.outer else self.tolerance
