"""One test's power along an axis: which value to try next, and where it crosses the target."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.inference.reference import Z95, joint_p
from hospido_mc.study.precision import cautious_share_error
from hospido_mc.study.search.axis import Axis

WIDEST_BRACKET = 0.6  # in probits. The values on either side of the target come so close
NEAR_TARGET = 1.5  # in probits. Only so near the target is the curve taken for a line
MISFIT_LEVEL = 0.01  # of the test that the probits lie on a line
_NORMAL = NormalDist()


@dataclass(frozen=True)
class Rate:
    """The share of `count` fits in which a test rejects, and its Monte Carlo error."""

    share: float
    error: float
    count: int

    @property
    def probit(self) -> float:
        """Return the share's normal quantile, which half a hit and half a miss keep finite."""
        return _NORMAL.inv_cdf((self.share * self.count + 0.5) / (self.count + 1))

    @property
    def probit_error(self) -> float:
        """Return the standard error of the probit, by the delta method."""
        error = max(cautious_share_error(self.share, self.count), self.error)
        return error / _NORMAL.pdf(self.probit)


@dataclass(frozen=True)
class Crossing:
    """The value at which power equals the target, and its 95% interval if that is bounded."""

    value: float
    interval: tuple[float, float] | None


@dataclass(frozen=True)
class PowerCurve:
    """A test's rates at the values tried so far. A value at which it has no rate maps to None."""

    axis: Axis
    tried: Mapping[float, Rate | None]
    target: float

    @cached_property
    def rates(self) -> dict[float, Rate]:
        """Return the rates that are known, by value, from the origin outward."""
        values = sorted(self.tried, key=self.axis.position)
        return {value: rate for value in values if (rate := self.tried[value]) is not None}

    def is_enough(self, value: float) -> bool:
        """Return whether the rate at a value reaches the target."""
        return self.rates[value].share >= self.target

    @cached_property
    def bracket(self) -> tuple[float, float] | None:
        """Return two neighbouring values between which the rate crosses the target, if any do.

        Where power should rise, the crossing is the one beyond which it stays at the target.
        """
        pairs = itertools.pairwise(self.rates)
        crossings = [(a, b) for a, b in pairs if self.is_enough(a) != self.is_enough(b)]
        if not crossings or (self.axis.raises_power and not self.is_enough(crossings[-1][1])):
            return None
        return crossings[-1]

    @property
    def edge(self) -> float:
        """Return the value that comes closest to a crossing, for a curve that has no bracket."""
        values = list(self.rates)
        if self.axis.raises_power:
            return values[0] if self.is_enough(values[-1]) else values[-1]
        return min(values, key=lambda value: abs(self.rates[value].share - self.target))

    @property
    def beyond_edge(self) -> float | None:
        """Return the value without a rate that keeps the search from passing the edge, if any."""
        values = sorted(self.tried, key=self.axis.position, reverse=self.is_enough(self.edge))
        further = values[values.index(self.edge) + 1 :]
        return further[0] if further and self.tried[further[0]] is None else None

    def next_value(self) -> float | None:
        """Return the value to try next, or None if the search for this test is over."""
        value = None
        if self.bracket:
            inner, outer = (self.rates[each].probit for each in self.bracket)
            if abs(outer - inner) > WIDEST_BRACKET * self._closeness:
                value = self.axis.midpoint(*self.bracket)
            if value is None and self.axis.raises_power:
                value = self._past_bracket(self.bracket)
        elif self.rates and self.axis.raises_power:
            if self.beyond_edge is None:
                value = self.axis.step(self.edge, outward=not self.is_enough(self.edge))
            else:
                value = self.axis.midpoint(self.edge, self.beyond_edge)
        return None if value in self.tried else value

    def _past_bracket(self, bracket: tuple[float, float]) -> float | None:
        """Return a value beyond the bracket, on a side that has none and that the interval reaches.

        That end of the interval would otherwise rest on extrapolation.
        """
        interval = self.crossing().interval
        ends = sorted(map(self.axis.position, interval)) if interval else (-math.inf, math.inf)
        tried = sorted(self.tried, key=self.axis.position)
        inner, outer = bracket
        values = []
        if inner == tried[0] and ends[0] < self.axis.position(inner):
            values.append(self.axis.half_step(inner, outward=False))
        if outer == tried[-1] and ends[1] > self.axis.position(outer):
            values.append(self.axis.half_step(outer, outward=True))
        return next((value for value in values if value is not None), None)

    def crossing(self) -> Crossing:
        """Fit a line to the probits around the bracket, and return where it meets the target.

        If the probits clearly bend, those furthest from the target are dropped until they do not.
        """
        assert self.bracket is not None
        further = self._near_bracket(self.bracket)
        while (line := self._line([*self.bracket, *further])).is_refuted:
            further.pop()
        roots = line.fieller_interval()
        if roots is None:  # the slope cannot be told from 0, so the line is no guide
            middle = sum(self.axis.position(value) for value in self.bracket) / 2
            return Crossing(self.axis.value_at(middle), None)
        low, high = sorted(self.axis.value_at(root) for root in roots)
        return Crossing(self.axis.value_at(line.root), (low, high))

    @property
    def _closeness(self) -> float:
        """Return the factor on the widths in probits. A curve of unknown shape needs less."""
        return 1.0 if self.axis.raises_power else 0.5

    def _excess(self, value: float) -> float:
        """Return by how many probits the rate at a value exceeds the target."""
        return self.rates[value].probit - _NORMAL.inv_cdf(self.target)

    def _near_bracket(self, bracket: tuple[float, float]) -> list[float]:
        """Return up to two values on each side whose rates are near the target, nearest first."""
        values = list(self.rates)
        first = values.index(bracket[0])
        beside = values[max(first - 2, 0) : first] + values[first + 2 : first + 4]
        near = [each for each in beside if abs(self._excess(each)) < NEAR_TARGET * self._closeness]
        return sorted(near, key=lambda value: abs(self._excess(value)))

    def _line(self, values: Sequence[float]) -> "Line":
        return Line.through(
            np.array([self.axis.position(value) for value in values]),
            np.array([self._excess(value) for value in values]),
            np.array([self.rates[value].probit_error for value in values]),
        )


@dataclass(frozen=True)
class Line:
    """The line height + slope (x - centre), fitted by weighted least squares.

    About that centre, the estimates of the height and the slope are uncorrelated.
    """

    centre: float
    height: float
    slope: float
    height_variance: float
    slope_variance: float
    is_refuted: bool  # whether the points lie too far from it for chance

    @classmethod
    def through(cls, x: Floats, y: Floats, error: Floats) -> "Line":
        """Fit the line to independent points, as rates are whose designs have different seeds.

        If the points lie further from it than their errors imply, its variances grow to match.
        """
        weight = error**-2
        centre, height = float(np.average(x, weights=weight)), float(np.average(y, weights=weight))
        spread = float((weight * (x - centre) ** 2).sum())
        slope = float((weight * (x - centre) * y).sum()) / spread
        misfit = float((weight * (y - height - slope * (x - centre)) ** 2).sum())
        freedom = len(x) - 2
        inflation = max(misfit / freedom, 1.0) if freedom else 1.0
        is_refuted = bool(freedom and joint_p(misfit, freedom) < MISFIT_LEVEL)
        variances = inflation / float(weight.sum()), inflation / spread
        return cls(centre, height, slope, *variances, is_refuted)

    @property
    def root(self) -> float:
        """Return the x at which the line is 0."""
        return self.centre - self.height / self.slope

    def fieller_interval(self) -> tuple[float, float] | None:
        """Return the range of x in which the line cannot be told from 0, if that is bounded."""
        quadratic = self.slope**2 - Z95**2 * self.slope_variance
        constant = self.height**2 - Z95**2 * self.height_variance
        if quadratic <= 0:
            return None
        product = self.height * self.slope
        middle = self.centre - product / quadratic
        half_width = math.sqrt(product**2 - quadratic * constant) / quadratic
        return middle - half_width, middle + half_width
