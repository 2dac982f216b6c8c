"""Evaluating a design's expressions for a batch of replications.

Arrays have the shape (periods, replications, units), with length 1 along any axis on which
they do not vary.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Mask
from hospido_mc.designs.design import Design
from hospido_mc.designs.distributions import DISTRIBUTIONS
from hospido_mc.designs.shared_draws import Groups
from hospido_mc.errors import InputError
from hospido_mc.formula.arithmetic import apply, lag_order
from hospido_mc.formula.syntax import Node

Generators = Sequence[np.random.Generator]


@dataclass(frozen=True)
class Source:
    """The source of an expression's random numbers.

    There is one generator for each replication, or one for all of them. Each row draws its own
    number, unless all of a unit's rows share one (`per_unit`), or all of a group's rows do.
    """

    generators: Generators
    per_unit: bool = False
    groups: Groups | None = None


class Scope:
    """The values of a design's names for one batch, and the evaluation of expressions in them."""

    def __init__(self, design: Design) -> None:
        self.design, self.periods = design, design.periods
        self.first = design.periods - design.T  # the position of period 1
        constants = design.constants
        self.values = {name: np.full((1, 1, 1), float(value)) for name, value in constants.items()}
        self.values["t"] = np.arange(1.0 - self.first, design.T + 1).reshape(-1, 1, 1)
        self.values["i"] = np.arange(1.0, design.n + 1).reshape(1, 1, -1)
        self.values |= {alias: self.values[name] for alias, name in design.aliases.items()}
        for name, values in (design.data or {}).items():
            before = np.full((self.first, design.n), np.nan)
            self.values[name] = np.vstack([before, values[:, : design.n]])[:, None]
        self.errors: Floats | None = None  # as drawn, if the design gives its own
        self._drawn: dict[int, Floats] = {}

    def random_numbers(self, draw: Callable[..., AnyArray], source: Source) -> AnyArray:
        """Return the random numbers that draw(generator, shape) gives for each replication.

        The result has the shape (periods or 1, replications, units).
        """
        generators, groups = source.generators, source.groups
        if groups is None:
            return self._draw(draw, generators, self.design.n, by_period=not source.per_unit)
        numbers = self._draw(draw, generators, groups.units, by_period=groups.vary_by_period)
        return groups.share(numbers)

    def _draw(
        self, draw: Callable[..., AnyArray], generators: Generators, units: int, *, by_period: bool
    ) -> AnyArray:
        early_periods = self.design.early_periods
        shape = (self.periods - early_periods if by_period else 1, units)
        numbers = np.stack([draw(generator, shape) for generator in generators], axis=1)
        if not (by_period and early_periods):
            return numbers
        # Spawning a generator does not advance its parent, so later draws are unchanged.
        before = [draw(generator.spawn(1)[0], (early_periods, units)) for generator in generators]
        return np.concatenate([np.stack(before, axis=1), numbers])

    def starts_at(self, at: int | None) -> bool:
        """Return whether the process, or the separate run before it, starts at position `at`."""
        return at in (0, self.design.early_periods)

    def evaluate(self, node: Node, source: Source, at: int | None = None) -> Floats:
        """Return the expression's value in all periods, or in the one at position `at`."""
        if node.kind == "number":
            return np.full((1, 1, 1), float(node.value))
        if node.kind == "name":
            return _period(self.values[node.value], at)
        if node.is_call("lag"):
            return self._lag(node, source, at)
        if node.is_call("mean", "at"):
            return self._per_unit(node, source)
        if node.is_call("of"):
            return self._of_unit(node, source, at)
        args = [self.evaluate(arg, source, at) for arg in node.args]
        if not node.is_call(*DISTRIBUTIONS):
            return apply(node, args, ("lag", "mean", "at", "of", *DISTRIBUTIONS))
        distribution = DISTRIBUTIONS[node.value]
        if len(args) != len(distribution.arguments):
            raise InputError(f"{node}: write {node.value}({', '.join(distribution.arguments)}).")
        if id(node) not in self._drawn:  # by identity, so two calls spelt alike draw separately
            self._drawn[id(node)] = self.random_numbers(
                lambda rng, shape: getattr(rng, distribution.standard_draw)(size=shape), source
            )
        with np.errstate(all="ignore"):
            return distribution.value(_period(self._drawn[id(node)], at), *args)

    def _lag(self, node: Node, source: Source, at: int | None) -> Floats:
        """Return the value of lag(v, k), in which periods before the process starts count as 0."""
        order, early_periods = lag_order(node), self.design.early_periods
        if at is not None:
            start = early_periods if at >= early_periods else 0
            earlier = self.evaluate(node.args[0], source, max(at - order, start))
            return earlier if at - order >= start else np.zeros_like(earlier)
        values = self._all_periods(node.args[0], source)
        shifted = np.zeros(values.shape)
        shifted[order:] = values[: max(self.periods - order, 0)]
        shifted[early_periods : early_periods + order] = 0
        return shifted

    def _per_unit(self, node: Node, source: Source) -> Floats:
        """Return the value of mean(v) or at(v, period), which is one number for each unit."""
        n_arguments = 1 if node.value == "mean" else 2
        if len(node.args) != n_arguments:
            raise InputError(f"{node}: write mean(v) or at(v, period).")
        values = self._all_periods(node.args[0], Source(source.generators))
        if node.value == "mean":
            # Period by period, so that rounding does not depend on the size of the batch.
            return sum(values[self.first :], np.zeros((1, 1, 1))) / self.design.T
        period = self.evaluate(node.args[1], source)
        own = self.values["t"][self.design.early_periods :]
        if period.size != 1 or period.item() not in own:
            raise InputError(
                f"{node} needs one period from {own.min():g} to T = {self.design.T}. Raise T."
            )
        position = self.first - 1 + int(period.item())
        return values[position : position + 1]

    def _of_unit(self, node: Node, source: Source, at: int | None) -> Floats:
        """Return the value of of(u, number), which is the u of the unit with that number.

        It is undefined if there is no such unit. Before period 1 it is then merely missing, since
        of(u, t) has no unit to refer to in the periods that only supply lags.
        """
        if len(node.args) != 2:
            raise InputError(f"{node}: write of(u, t), which is the u of unit number t.")
        by_unit, n = self.evaluate(node.args[0], source), self.design.n
        if len(by_unit) > 1:
            raise InputError(
                f"{node} needs one value for each unit, but {node.args[0]} has one for each "
                "period. Define it with 'unit', as in {unit: ...}, or use mean(v) or at(v, period)."
            )
        number = self.evaluate(node.args[1], source, at)
        exists = (number >= 1) & (number <= n) & (number == np.round(number))
        positions = np.where(exists, number - 1, 0).astype(np.int64)
        by_unit = np.broadcast_to(by_unit, (1, by_unit.shape[1], n))
        is_missing = np.isnan(number) | self.before_period_one(number, at)
        otherwise = np.where(is_missing, np.nan, np.inf)
        return np.where(exists, np.take_along_axis(by_unit, positions, axis=2), otherwise)

    def before_period_one(self, values: Floats, at: int | None) -> Mask:
        """Mark the periods before 1 among values for position `at`, or for all periods.

        A value that holds in all periods is not marked.
        """
        if at is None and len(values) == 1:
            return np.zeros((1, 1, 1), dtype=bool)
        return _period(self.values["t"], at) < 1

    def _all_periods(self, node: Node, source: Source) -> Floats:
        values = self.evaluate(node, source)
        return np.broadcast_to(values, (self.periods, *values.shape[1:]))


def _period(values: Floats, at: int | None) -> Floats:
    """Return the values in the period at position `at`, or in all periods if that is None."""
    return values if at is None or len(values) == 1 else values[at : at + 1]
