"""The general description of a design."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

from hospido_mc.core.arrays import Floats
from hospido_mc.core.digests import digest
from hospido_mc.core.moves import Outcome
from hospido_mc.core.roles import Role
from hospido_mc.families import Family
from hospido_mc.formula.arithmetic import lag_depth
from hospido_mc.formula.derivative import OTHER_ROWS
from hospido_mc.formula.groups import Grouping
from hospido_mc.formula.sampling import Sampling
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import Formula

OUTCOME = "y"
ERRORS = "errors"  # the name under which a design's errors refer to their own past
BUILT_IN = ("t", "i", "n", "T", OUTCOME)
LONG_NAMES = {"period": "t", "unit": "i"}
CONSTANTS = {"pi": math.pi}  # each gives way to a design's own name
BY_PERIOD = Grouping((Node("name", "t"),))


class Redraw(StrEnum):
    """What each replication draws anew."""

    ERRORS = "errors"  # the variables and the effects stay as they are, unless they say otherwise
    ALL = "all"


@dataclass(frozen=True)
class Variable:
    """A regressor or an effect, and the expression that it is drawn from."""

    name: str
    expression: Node
    per_unit: bool = False
    initial: Node | None = None  # its value in the first simulated period
    by: Grouping | None = None  # whose groups each have one value, such as BY_PERIOD
    always_redrawn: bool = False  # whether its draws are new whatever the design's `redraw`

    @property
    def nodes(self) -> list[Node]:
        """Every expression in it."""
        grouped = self.by.factors if self.by else ()
        return [node for node in (self.expression, self.initial, *grouped) if node]

    @property
    def identity(self) -> tuple[Any, ...]:
        """Its part of the design's stream."""
        parts: tuple[Any, ...] = (self.name, self.expression, self.per_unit, self.initial)
        if self.by:
            parts += (self.by,)
        if self.always_redrawn:
            parts += ("always redrawn",)
        return parts


@dataclass(frozen=True)
class Margin:
    """The average effect of moving one of the model's variables."""

    move: str  # as a fit names it, such as x or g[2]
    variable: Node
    others: tuple[Node, ...]  # the model's other variables, which stay put
    between: tuple[float, float] | None  # the two values of a contrast; None for a derivative
    outcome: Outcome = None
    computed: bool = True  # whether its truth comes from the design, or else from the config


@dataclass(frozen=True)
class Target:
    """A term of the fitted model, or a margin, whose estimates are compared with a true value."""

    term: str
    name: str
    truth: float
    null: float | None = None  # the value that tests are of, if it is not the truth
    margin: Margin | None = None
    truth_error: float = 0.0  # of a margin's truth in the population, which is simulated


@dataclass(frozen=True)
class Design:
    """A process that makes panels of n units and T periods, and the model fitted to them."""

    family: Family  # draws the outcome
    n: int
    T: int
    parameters: Mapping[str, float]
    variables: tuple[Variable, ...]
    index: Node | None  # None with a generator, or if all are in `indices`
    model: Formula
    fitted: Family  # what the estimators assume
    redraw: Redraw = Redraw.ERRORS
    # In a family with several, the further ones, in its order and by the labels of a fit.
    indices: Mapping[str, Node] = field(default_factory=dict)
    initial: Node | None = None  # the index in the first simulated period
    initial_outcome: Node | None = None  # or else the outcome itself
    errors: Node | None = None
    attrition: Node | None = None
    burn_in: int = 0
    generator: Callable[..., Any] | None = None  # draws the data in place of all the above
    data: Mapping[str, Floats] | None = None  # variables from a file, each (T, n), NaN if missing
    sampling: Sampling = field(default_factory=Sampling)  # like the model, it changes no data
    extra: Mapping[str, Node] = field(default_factory=dict)  # see `extra_columns`
    ready_lags: Mapping[str, int] = field(default_factory=dict)  # see `formula.ready_lags`
    targets: tuple[Target, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)  # as typed, to label the results

    def __post_init__(self) -> None:
        object.__setattr__(self, "redraw", Redraw(self.redraw))  # a config gives it as text

    @property
    def all_indices(self) -> list[Node]:
        """Those that the family draws from, in its order. A base category's is 0."""
        return [self.index or Node("number", "0"), *self.indices.values()]

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The variables that the family draws."""
        return outcome_names(self.family, self.indices)

    @cached_property
    def depth(self) -> int:
        """How many periods back the lags in the model and its sampling reach."""
        return max([self.model.depth, *map(lag_depth, self.sampling.nodes)])

    @cached_property
    def presample(self) -> int:
        """How many periods up to period 0 the index and the model reach back to."""
        return max(self._own_presample, self.depth)

    @cached_property
    def _own_presample(self) -> int:
        return max(1, *map(lag_depth, self.all_indices))

    @cached_property
    def prelude(self) -> int:
        """Periods before the process starts, which only the fitted model's lags reach.

        They are a short run of the same process with random numbers of their own, and nothing
        that follows depends on them. So the choice of model leaves the data as they are.
        """
        return max(self.presample - self._own_presample - self.burn_in, 0)

    @cached_property
    def reads_other_periods(self) -> bool:
        """Whether any column of the fitted model depends on rows other than its own."""
        return self.model_calls(*OTHER_ROWS)

    def model_calls(self, *functions: str) -> bool:
        """Whether any column of the fitted model or its sampling uses one of these functions."""
        nodes = [*self.model.nodes, *self.sampling.nodes, *self.extra.values()]
        return any(part.is_call(*functions) for node in nodes for part in node.walk())

    @property
    def _own_names(self) -> list[str]:
        drawn = [*(v.name for v in self.variables), *self.outcomes[1:]]
        return [*self.parameters, *(self.data or ()), *drawn]

    @property
    def has_lagged_errors(self) -> bool:
        """Whether the errors use their own past. A design's own name `errors` comes first."""
        uses_name = self.errors is not None and ERRORS in self.errors.names()
        return uses_name and ERRORS not in self._own_names

    @property
    def constants(self) -> dict[str, float]:
        """The names that stand for one number."""
        free = {name: value for name, value in CONSTANTS.items() if name not in self._own_names}
        return {**free, "n": self.n, "T": self.T, **self.parameters}

    @property
    def aliases(self) -> dict[str, str]:
        """Other names for t and i. Whatever the model calls its unit is one, if that is free."""
        taken = (*BUILT_IN, *CONSTANTS, *self._own_names)
        return LONG_NAMES if self.model.unit in taken else {self.model.unit: "i"} | LONG_NAMES

    @property
    def names(self) -> list[str]:
        """Everything that an expression can refer to."""
        return list(dict.fromkeys([*BUILT_IN, *self._own_names, *self.aliases, *self.constants]))

    @property
    def process_nodes(self) -> list[Node]:
        """Every expression from which the data are drawn."""
        outcome = (self.index, self.initial, self.initial_outcome, self.errors, self.attrition)
        of_variables = [node for v in self.variables for node in v.nodes]
        return [*of_variables, *filter(None, outcome), *self.indices.values()]

    @property
    def observed(self) -> list[str]:
        """The variables that estimators see."""
        outside = [*self.sampling.nodes, *self.extra.values()]
        further = [name for node in outside for name in node.names()]
        return list(dict.fromkeys(self.model.names + further))

    @property
    def sampling_keys(self) -> dict[str, str]:
        """Its subset, weights and clusters, as a config or the flags of a fit would give them."""
        sampling = self.sampling
        clusters = ", ".join(map(str, sampling.clusters))
        values = {"subset": sampling.subset, "weights": sampling.weights, "cluster": clusters}
        return {key: str(value) for key, value in values.items() if value}

    @property
    def nulls(self) -> dict[str, float]:
        """For each term that the study follows, margins aside, the value that tests are of."""
        terms = [target for target in self.targets if not target.margin]
        return {t.term: t.truth if t.null is None else t.null for t in terms}

    @property
    def margins(self) -> dict[str, Margin]:
        """Those that the study follows, by their terms."""
        return {target.term: target.margin for target in self.targets if target.margin}

    @property
    def depends_on_all_units(self) -> bool:
        """Whether a draw of fewer units could have other groups, rows or kinds of weights."""
        in_groups = any(variable.by not in (None, BY_PERIOD) for variable in self.variables)
        return in_groups or bool(self.model.groups or self.sampling.nodes)

    @cached_property
    def periods(self) -> int:
        """How many periods are simulated, those before period 1 included."""
        return self.prelude + self.burn_in + self._own_presample + self.T

    @cached_property
    def stream(self) -> int:
        """Identifies the process that makes the data, so it ignores the model that is fitted."""
        checksums = {
            name: hashlib.sha256(values.tobytes()).hexdigest()
            for name, values in (self.data or {}).items()
        }
        content = {
            "family": (self.family.name, self.family.settings),
            "size": (self.n, self.T, self.periods - self.prelude),
            "parameters": self.parameters,
            "variables": [variable.identity for variable in self.variables],
            "index": self.index,
            "indices": self.indices or None,
            "redraw": self.redraw,
            "initial": self.initial,
            "initial_outcome": self.initial_outcome,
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
        if self.data and self.extra:  # the file's missing values in them cost rows
            content.append(sorted(self.extra))
        if self.sampling_keys:
            content.append(self.sampling_keys)
        if given := {t.term: t.null for t in self.targets if t.null is not None}:
            content.append({"null": given})
        if self.margins:
            content.append({term: margin.computed for term, margin in self.margins.items()})
        return digest(content)


def outcome_names(family: Family, labels: Iterable[str]) -> tuple[str, ...]:
    """y, and then any second outcome, which is named by the label of its index."""
    return (OUTCOME,) if family.role in (None, Role.SHIFTS) else (OUTCOME, *labels)
