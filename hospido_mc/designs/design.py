"""The general description of a design."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

from hospido_mc.arrays import Floats
from hospido_mc.families import Family
from hospido_mc.formula.arithmetic import lag_depth
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import Formula

OUTCOME = "y"
BUILT_IN = ("t", "i", "n", "T", OUTCOME)


class Redraw(StrEnum):
    """What each replication draws anew."""

    ERRORS = "errors"  # the variables and the effects stay as they are
    ALL = "all"


@dataclass(frozen=True)
class Variable:
    """A regressor or an effect, and the expression that it is drawn from."""

    name: str
    expression: Node
    per_unit: bool = False
    initial: Node | None = None  # its value in the first simulated period


@dataclass(frozen=True)
class Target:
    """A term of the fitted model whose estimates are compared with a true value."""

    term: str
    name: str
    truth: float


@dataclass(frozen=True)
class Design:
    """A process that makes panels of n units and T periods, and the model fitted to them."""

    family: Family  # draws the outcome
    n: int
    T: int
    parameters: Mapping[str, float]
    variables: tuple[Variable, ...]
    index: Node | None  # None with a generator
    model: Formula
    fitted: Family  # what the estimators assume
    redraw: Redraw = Redraw.ERRORS
    initial: Node | None = None  # the index in the first simulated period
    errors: Node | None = None
    attrition: Node | None = None
    burn_in: int = 0
    generator: Callable[..., Any] | None = None  # draws the data in place of all the above
    data: Mapping[str, Floats] | None = None  # variables from a file, each (T, n), NaN if missing
    extra: Mapping[str, Node] = field(default_factory=dict)  # see `extra_columns`
    ready_lags: Mapping[str, int] = field(default_factory=dict)  # see `formula.ready_lags`
    targets: tuple[Target, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)  # as typed, to label the results

    def __post_init__(self) -> None:
        object.__setattr__(self, "redraw", Redraw(self.redraw))  # a config gives it as text

    @property
    def presample(self) -> int:
        """How many periods up to period 0 the index and the model reach back to."""
        return max(self._own_presample, self.model.depth)

    @property
    def _own_presample(self) -> int:
        return max(1, lag_depth(self.index) if self.index else 0)

    @property
    def prelude(self) -> int:
        """Periods before the process starts, which only the fitted model's lags reach.

        They are a short run of the same process with random numbers of their own, and nothing
        that follows depends on them. So the choice of model leaves the data as they are.
        """
        return max(self.presample - self._own_presample - self.burn_in, 0)

    @property
    def names(self) -> list[str]:
        """Everything that an expression can refer to."""
        return [*BUILT_IN, *self.parameters, *(self.data or ()), *(v.name for v in self.variables)]

    @property
    def observed(self) -> list[str]:
        """The variables that estimators see."""
        extra = [name for node in self.extra.values() for name in node.names()]
        return list(dict.fromkeys(self.model.names + extra))

    @property
    def periods(self) -> int:
        """How many periods are simulated, those before period 1 included."""
        return self.prelude + self.burn_in + self._own_presample + self.T

    @cached_property
    def stream(self) -> int:
        """Identifies the process that makes the data, so it ignores the model that is fitted."""
        variables = [(v.name, v.expression, v.per_unit, v.initial) for v in self.variables]
        checksums = {
            name: hashlib.sha256(values.tobytes()).hexdigest()
            for name, values in (self.data or {}).items()
        }
        content = {
            "family": (self.family.name, self.family.settings),
            "size": (self.n, self.T, self.periods - self.prelude),
            "parameters": self.parameters,
            "variables": variables,
            "index": self.index,
            "redraw": self.redraw,
            "initial": self.initial,
            "errors": self.errors,
            "attrition": self.attrition,
            "data": checksums or None,
            "generator": getattr(self.generator, "name", None),
        }
        # Unused keys are left out, so that adding a kind of key never changes an old stream.
        used = {key: value for key, value in content.items() if value is not None}
        return int(digest(used), 16)

    @cached_property
    def key(self) -> str:
        """Identifies everything that an estimator sees."""
        fitted = (self.fitted.name, self.fitted.settings)
        terms = [target.term for target in self.targets]
        content = [self.stream, self.model, fitted, terms, self.generator]
        if self.ready_lags:
            content.append(self.ready_lags)
        return digest(content)


def digest(content: Any) -> str:
    """Sixteen hexadecimal digits that identify the content. Nodes and formulas count as text."""
    text = json.dumps(content, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
