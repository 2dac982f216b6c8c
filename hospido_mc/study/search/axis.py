"""The key that a search varies: its limits, its steps, and the scale on which power is fitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hospido_mc.designs.design import Design, Target
from hospido_mc.errors import InputError, as_list, canonical
from hospido_mc.options import Option
from hospido_mc.study.config.design import SIMPLE

SIZE_LIMITS = {"n": (5, 10_000), "T": (2, 100)}
PARAMETER = "parameters."  # how a design's settings name one
GAP_FACTOR = 64  # a tested parameter's gap from its null may shrink or grow so many times
FIRST_GAP = 0.1  # where the search starts if the config has the parameter at its null
RESOLUTION = 0.02  # values whose distances from the origin are within this share count as one


@dataclass(frozen=True)
class Axis:
    """The values that a design key may take in a search.

    Attributes:
        key: "n", "T", or a parameter as in "parameters.rho".
        starts: The values that are tried first.
        nearest: The limit that is nearest to the origin.
        furthest: The other limit.
        origin: Where a test has no power: 0 for n and T, and the null for a tested parameter.
        term: The tested term whose coefficient the key is, if it is one.
    """

    key: str
    starts: tuple[float, ...]
    nearest: float
    furthest: float
    origin: float = 0.0
    term: str | None = None

    @property
    def is_size(self) -> bool:
        """Return whether the key is n or T."""
        return self.key in SIZE_LIMITS

    @property
    def raises_power(self) -> bool:
        """Return whether power is known to rise away from the origin."""
        return self.is_size or self.term is not None

    @property
    def _direction(self) -> float:
        return math.copysign(1, self.furthest - self.nearest)

    def position(self, value: float) -> float:
        """Return a value's place on the scale on which the probit of power is nearly linear."""
        return math.sqrt(value) if self.is_size else self._direction * (value - self.origin)

    def value_at(self, position: float) -> float:
        """Return the value that has this place on the scale."""
        if self.is_size:
            return max(position, 0.0) ** 2
        return self.origin + self._direction * position

    def step(self, value: float, *, outward: bool) -> float | None:
        """Return the value at twice or half the distance from the origin, or None at a limit."""
        moved = self.origin + (value - self.origin) * (2 if outward else 0.5)
        low, high = sorted([self.nearest, self.furthest])
        moved = min(max(round(moved) if self.is_size else _tidy(moved), low), high)
        return None if moved == value else moved

    def half_step(self, value: float, *, outward: bool) -> float | None:
        """Return a value half of a step away, or a whole step if that is too short to split."""
        whole = self.step(value, outward=outward)
        half = None if whole is None else self.midpoint(value, whole)
        return whole if half is None else half

    def midpoint(self, one: float, other: float) -> float | None:
        """Return a round value between two others, or None if they are too close to split."""
        width = abs(one - other)
        distance = max(abs(one - self.origin), abs(other - self.origin))
        if not self.raises_power:
            distance = abs(self.furthest - self.nearest) / GAP_FACTOR
        if width <= RESOLUTION * distance or (self.is_size and width <= 1):
            return None
        middle = self.value_at((self.position(one) + self.position(other)) / 2)
        digits = -math.floor(math.log10(width / 4))
        return round(round(middle, min(digits, 0))) if self.is_size else round(middle, digits)


def _tidy(value: float) -> float:
    """Remove the rounding error of binary arithmetic, so that tables show short numbers."""
    return float(f"{value:.12g}")


def read_key(vary: str, design: Design) -> str:
    """Return the design key that the user names, as the design's settings spell it."""
    name = str(vary).strip().removeprefix(PARAMETER)
    if name not in design.parameters:
        name = canonical(name, [*SIZE_LIMITS, *design.parameters], "key to vary")
    return name if name in SIZE_LIMITS else PARAMETER + name


def read_limits(key: str, between: Sequence[float] | None) -> tuple[float, float] | None:
    """Return the limits that the user gives, with the lower one first."""
    if between is None:
        return None
    option = SIMPLE.get(key, Option("number"))
    limits = sorted({option.read("between", each) for each in as_list(between)})
    if len(limits) != 2:
        raise InputError("'between' takes two different numbers: the search's limits.")
    return limits[0], limits[1]


def is_coefficient(design: Design, target: Target) -> bool:
    """Return whether a target's truth is simply the design's parameter of the same name."""
    return design.parameters.get(target.name) == target.truth


def axis_of(key: str, design: Design, limits: tuple[float, float] | None) -> Axis:
    """Return the axis along which this design is searched, starting from its own value."""
    if key in SIZE_LIMITS:
        start = design.settings[key]
        least, most = SIZE_LIMITS[key]
        low, high = limits or (min(least, start), max(most, start))
        return Axis(key, (min(max(start, low), high),), low, high)
    name = key.removeprefix(PARAMETER)
    for target in design.targets:
        if target.name == name and target.null is not None and is_coefficient(design, target):
            return _away_from_null(key, target, target.null, limits)
    if limits is None:
        raise InputError(
            f"{name} has no null of its own, so nothing says where to search. Give the limits, "
            "as in --between 0.1 0.9."
        )
    return Axis(key, (limits[0], _tidy(sum(limits) / 2), limits[1]), *limits)


def _away_from_null(
    key: str, target: Target, null: float, limits: tuple[float, float] | None
) -> Axis:
    """Return the axis of a tested parameter, which lies on one side of its null."""
    if limits is None:
        gap = target.truth - null or FIRST_GAP
        start, nearest, furthest = (_tidy(null + gap * k) for k in (1, 1 / GAP_FACTOR, GAP_FACTOR))
        return Axis(key, (start,), nearest, furthest, null, target.term)
    if limits[0] < null < limits[1]:
        raise InputError(
            f"the limits lie on both sides of {target.name}'s null, {null:g}, and each side has "
            f"its own answer. Search one at a time, as with --between {null:g} {limits[1]:g}."
        )
    nearest, furthest = sorted(limits, key=lambda limit: abs(limit - null))
    if nearest == null:
        nearest = _tidy(null + (furthest - null) / GAP_FACTOR**2)
    is_inside = limits[0] < target.truth < limits[1]
    start = target.truth if is_inside else _tidy(sum(limits) / 2)
    return Axis(key, (start,), nearest, furthest, null, target.term)
