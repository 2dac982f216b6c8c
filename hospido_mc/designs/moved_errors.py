"""A design's own errors as a function of one variable of the model and of their current draws.

The true effect of a variable in a row is an average over the error that the row might have had. So
the row's own draws are made again, while its past errors and all other variables stay as drawn.
"""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.designs.design import Design, Margin, Redraw
from hospido_mc.designs.distributions import DISTRIBUTIONS
from hospido_mc.designs.moved_index import MOVED, MovedIndex
from hospido_mc.designs.simulate import Process
from hospido_mc.formula.arithmetic import apply
from hospido_mc.formula.derivative import is_step
from hospido_mc.formula.syntax import Node

# The draws come from this many points of Sobol's sequence. Each run of them whose length is a power
# of two, and which starts at a multiple of that length, is evenly spread by itself.
POINTS = 2**16
_DISCRETE = ("bernoulli", "poisson", "binomial")
_TINY_STEP = 1e-6


class MovedErrors(MovedIndex):
    """A design's errors, reduced to one variable, the current draws, and columns that stay put.

    In the reduced expression, each draw has its number as a last argument.
    """

    _subject = "'errors'"

    def __init__(self, design: Design, margin: Margin) -> None:
        assert design.errors is not None
        self._only_in_errors = _only_in_errors(design)
        self._draws: dict[int, int] = {}  # numbers by identity, since calls spelt alike draw apart
        super().__init__(design, margin, design.errors)

    @property
    def has_draws(self) -> bool:
        """Return True if the errors have a draw that nothing else depends on."""
        return bool(self._draws)

    @property
    def jumps(self) -> bool:
        """Return True if the variable sets the chance of a jump, which no derivative would show."""
        return any(
            (is_step(node) or node.is_call(*_DISCRETE))
            and MOVED in node.walk()
            and any(part.is_call(*DISTRIBUTIONS) for part in node.walk())
            for node in self._expression.walk()
        )

    def errors_on_rows(self, process: Process, rows: Mask) -> "ErrorsOnRows":
        """Return the errors with the values that were drawn for these rows."""
        return ErrorsOnRows(self._expression, self._drawn_values(process, rows))

    def _reduced(self, node: Node, lag: int) -> Node:
        if lag or not self._is_drawn_again(node):
            return super()._reduced(node, lag)
        if node.kind == "name":
            return self._reduced(self._only_in_errors[node.value], lag)
        args = [self._reduced(arg, lag) for arg in node.args]
        if node.is_call(*DISTRIBUTIONS):
            args.append(Node("number", str(self._draws.setdefault(id(node), len(self._draws)))))
        return node.with_args(*args)

    def _is_drawn_again(self, node: Node) -> bool:
        """Return True if the node has one of the current period's own draws."""
        if node.is_call("lag", "mean", "at", "of"):
            return False
        if node.kind == "name" and node.value in self._only_in_errors:
            return self._is_drawn_again(self._only_in_errors[node.value])
        return node.is_call(*DISTRIBUTIONS) or any(map(self._is_drawn_again, node.args))


def _only_in_errors(design: Design) -> dict[str, Node]:
    """Return the expressions of the variables that are merely parts of the errors, by name.

    They are new in each row and replication, and neither the index nor the model depends on them.
    """
    outside = [*design.all_indices, *design.model.nodes, *design.sampling.nodes]
    needed = {name for node in outside for name in node.names()}
    found = {}
    for variable in reversed(design.variables):  # each uses only those before it
        is_new = variable.always_redrawn or design.redraw is Redraw.ALL
        has_own_draws = any(part.is_call(*DISTRIBUTIONS) for part in variable.expression.walk())
        if variable.name in needed:
            needed.update(name for node in variable.nodes for name in node.names())
        elif not (variable.per_unit or variable.by) and (is_new or not has_own_draws):
            found[variable.name] = variable.expression
    return found


class ErrorsOnRows:
    """The errors that some rows might have had."""

    def __init__(self, expression: Node, values: Mapping[str, Floats]) -> None:
        self._expression = expression
        self._values = {name: column[:, None] for name, column in values.items()}
        # A draw whose arguments are the same in all rows is transformed only once.
        self._constants = {
            name: column[:1, None]
            for name, column in values.items()
            if name != MOVED.value and (column == column[:1]).all()
        }

    def at(self, rows: slice, points: Integers, value: float | Floats | None = None) -> Floats:
        """Return the errors at each row's `points`, (rows, draws), with the variable at `value`.

        By default the variable is as it was drawn.
        """
        values = {name: column[rows] for name, column in self._values.items()} | self._constants
        if value is not None:
            values[MOVED.value] = np.atleast_2d(value)
        return np.broadcast_to(_evaluate(self._expression, values, points), points.shape)

    def rate(self, rows: slice, points: Integers) -> Floats:
        """Return the errors' derivative in the variable, (rows, draws), with their draws fixed."""
        drawn = self._values[MOVED.value][rows]
        step = _TINY_STEP * np.where(drawn == 0, 1, np.abs(drawn))
        above, below = (self.at(rows, points, drawn + sign * step) for sign in (1, -1))
        return (above - below) / (2 * step)


def _evaluate(node: Node, values: Mapping[str, Floats], points: Integers) -> Floats:
    if node.kind == "number":
        return np.full((1, 1), float(node.value))
    if node.kind == "name":
        return values[node.value]
    args = [_evaluate(arg, values, points) for arg in node.args]
    if not node.is_call(*DISTRIBUTIONS):
        return apply(node, args)
    distribution, number = DISTRIBUTIONS[node.value], int(args.pop().item())
    if all(arg.size == 1 for arg in args):
        return _all_draws(node.value, number, tuple(arg.item() for arg in args))[points]
    with np.errstate(all="ignore"):
        standard = _standard_draws(distribution.standard_draw, number)
        return distribution.value(standard[points], *args)


@lru_cache(maxsize=32)
def _all_draws(name: str, number: int, arguments: tuple[float, ...]) -> Floats:
    """Return a draw with these arguments at each of the points, (POINTS,)."""
    distribution = DISTRIBUTIONS[name]
    standard = _standard_draws(distribution.standard_draw, number)
    with np.errstate(all="ignore"):
        return np.asarray(distribution.value(standard, *map(np.array, arguments)), dtype=float)


@cache
def _standard_draws(kind: str, number: int) -> Floats:
    """Return the standard random numbers of the draw with this number at each point, (POINTS,)."""
    from scipy import stats

    quantiles: dict[str, Callable[[Floats], Floats]] = {
        "random": stats.uniform.ppf,
        "standard_normal": stats.norm.ppf,
        "standard_exponential": stats.expon.ppf,
        "logistic": stats.logistic.ppf,
        "gumbel": stats.gumbel_r.ppf,
        "laplace": stats.laplace.ppf,
    }
    corners = stats.qmc.Sobol(number + 1, scramble=False).random(POINTS)[:, number]
    return quantiles[kind](corners + 0.5 / POINTS)
