"""The description of a design: its data-generating process, and the model that is fitted."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

from hospido_mc.core.arrays import Floats
from hospido_mc.core.digests import digest
from hospido_mc.core.roles import Role
from hospido_mc.families import Family
from hospido_mc.formula.arithmetic import lag_depth
from hospido_mc.formula.derivative import OTHER_ROWS
from hospido_mc.formula.groups import Grouping
from hospido_mc.formula.sampling import Sampling
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import Formula
from hospido_mc.margins.moves import Outcome

OUTCOME = "y"
ERRORS = "errors"  # the name under which a design's errors refer to their own past
BUILT_IN = ("t", "i", "n", "T", OUTCOME)
LONG_NAMES = {"period": "t", "unit": "i"}
# A design's own variable or parameter of the same name takes precedence.
CONSTANTS = {"pi": math.pi}
BY_PERIOD = Grouping((Node("name", "t"),))


class Redraw(StrEnum):
    """The choices of what each replication draws anew."""

    ERRORS = "errors"  # variables and effects are kept, unless they are always redrawn
    ALL = "all"


@dataclass(frozen=True)
class Variable:
    """A regressor or an effect, and the expression that it is drawn from."""

    name: str
    expression: Node
    per_unit: bool = False
    initial: Node | None = None  # its value in the first simulated period
    by: Grouping | None = None  # the groups, such as BY_PERIOD, that each share one value
    always_redrawn: bool = False  # whether its draws are new whatever the design's `redraw`

    @property
    def nodes(self) -> list[Node]:
        """Return the variable's expression, its initial value and its grouping's factors."""
        grouped = self.by.factors if self.by else ()
        return [node for node in (self.expression, self.initial, *grouped) if node]

    @property
    def identity(self) -> tuple[Any, ...]:
        """Return what the variable contributes to the hash that identifies the design's process."""
        parts: tuple[Any, ...] = (self.name, self.expression, self.per_unit, self.initial)
        if self.by:
            parts += (self.by,)
        if self.always_redrawn:
            parts += ("always redrawn",)
        return parts


@dataclass(frozen=True)
class Margin:
    """The average effect of a change in one of the model's variables."""

    move: str  # the change, as a fit names it, such as x or g[2]
    variable: Node
    others: tuple[Node, ...]  # the model's other variables, which are held constant
    between: tuple[float, float] | None  # the two values of a contrast; None for a derivative
    outcome: Outcome = None
    computed: bool = True  # whether its true value is computed from the design, or given


@dataclass(frozen=True)
class Function:
    """A function of the fitted model's coefficients, such as the ratio of two."""

    text: str  # as the config gives it, in the design's parameters
    expression: Node  # the same, with each coefficient under its term's name
    truths: Mapping[str, float]  # the true coefficients of those terms; NaN if one is unknown
    is_free_of_scale: bool = False  # whether its truth stays when all those grow by one factor


@dataclass(frozen=True)
class Target:
    """A term, a function of terms or a margin, whose estimates are compared with a true value."""

    term: str
    name: str
    truth: float
    null: float | None = None  # the value under the null hypothesis, if it is not the truth
    margin: Margin | None = None
    truth_error: float = 0.0  # the simulation error in a margin's population value
    sample_truth_error: float = 0.0  # the same in one replication's own value
    function: Function | None = None


@dataclass(frozen=True)
class Design:
    """A process that makes panels of n units and T periods, and the model fitted to them."""

    family: Family  # the family that draws the outcome
    n: int
    T: int
    parameters: Mapping[str, float]
    variables: tuple[Variable, ...]
    index: Node | None  # None with a generator, or if all are in `indices`
    model: Formula
    fitted: Family  # the family that the estimators assume
    redraw: Redraw = Redraw.ERRORS
    # A multi-index family's further indices, in its order and under the labels that a fit uses.
    indices: Mapping[str, Node] = field(default_factory=dict)
    initial: Node | None = None  # the index in the first simulated period
    initial_outcome: Node | None = None  # the outcome in that period, in place of `initial`
    errors: Node | None = None
    attrition: Node | None = None
    burn_in: int = 0
    observed_rows: Node | None = None  # the config's `observed`: the condition for a row to be seen
    generator: Callable[..., Any] | None = None  # a function that draws the data itself
    data: Mapping[str, Floats] | None = None  # variables from a file, each (T, n), NaN if missing
    sampling: Sampling = field(default_factory=Sampling)  # the subset, weights and clusters to fit
    extra: Mapping[str, Node] = field(default_factory=dict)  # the variables that options name
    ready_lags: Mapping[str, int] = field(default_factory=dict)  # the order of each ready-made lag
    targets: tuple[Target, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)  # as typed, to label the results

    def __post_init__(self) -> None:
        object.__setattr__(self, "redraw", Redraw(self.redraw))  # a config gives it as text

    @property
    def all_indices(self) -> list[Node]:
        """Return the expressions of the family's indices in order, with 0 for a base category."""
        return [self.index or Node("number", "0"), *self.indices.values()]

    @property
    def plugins(self) -> list[Any]:
        """Return the user's own code that draws or fits the design: its generator and families."""
        return list(filter(None, [self.generator, self.family.plugin, self.fitted.plugin]))

    @property
    def outcomes(self) -> tuple[str, ...]:
        """Return the names of the outcomes that the family draws."""
        return outcome_names(self.family, self.indices)

    @cached_property
    def depth(self) -> int:
        """Return the number of periods by which the fitted model and its sampling reach back."""
        return max([self.model.depth, *map(lag_depth, self.sampling.nodes)])

    @cached_property
    def presample(self) -> int:
        """Return the number of periods before period 1 that the indices and the model need."""
        return max(self._own_presample, self.depth)

    @cached_property
    def _own_presample(self) -> int:
        return max(1, *map(lag_depth, self.all_indices))

    @cached_property
    def early_periods(self) -> int:
        """Return the number of periods before the process starts that the model's lags need.

        These early periods are a separate short run of the same process, with random numbers of
        their own, and nothing later depends on them. So the choice of the fitted model does not
        change the data.
        """
        return max(self.presample - self._own_presample - self.burn_in, 0)

    @cached_property
    def reads_other_periods(self) -> bool:
        """Return whether any column of the fitted model depends on rows other than its own."""
        return self.model_calls(*OTHER_ROWS)

    def model_calls(self, *functions: str) -> bool:
        """Return whether the fitted model, its sampling or an option uses one of `functions`."""
        nodes = [*self.model.nodes, *self.sampling.nodes, *self.extra.values()]
        return any(part.is_call(*functions) for node in nodes for part in node.walk())

    @property
    def _own_names(self) -> list[str]:
        drawn = [*(v.name for v in self.variables), *self.outcomes[1:]]
        return [*self.parameters, *(self.data or ()), *drawn]

    @property
    def has_lagged_errors(self) -> bool:
        """Return whether the errors depend on their own past, through lag(errors).

        They do not if the design has its own variable or parameter called `errors`.
        """
        uses_name = self.errors is not None and ERRORS in self.errors.names()
        return uses_name and ERRORS not in self._own_names

    @property
    def constants(self) -> dict[str, float]:
        """Return the value of each name that stands for one number: pi, n, T and the parameters."""
        free = {name: value for name, value in CONSTANTS.items() if name not in self._own_names}
        return {**free, "n": self.n, "T": self.T, **self.parameters}

    @property
    def aliases(self) -> dict[str, str]:
        """Return the other names for t and i, including the model's unit if that name is free."""
        taken = (*BUILT_IN, *CONSTANTS, *self._own_names)
        return LONG_NAMES if self.model.unit in taken else {self.model.unit: "i"} | LONG_NAMES

    @property
    def names(self) -> list[str]:
        """Return every name that the design's expressions can use."""
        return list(dict.fromkeys([*BUILT_IN, *self._own_names, *self.aliases, *self.constants]))

    @property
    def process_nodes(self) -> list[Node]:
        """Return every expression from which the data are drawn."""
        outcome = (self.index, self.initial, self.initial_outcome, self.errors, self.attrition)
        of_variables = [node for v in self.variables for node in v.nodes]
        further = [*self.indices.values(), *filter(None, [self.observed_rows])]
        return [*of_variables, *filter(None, outcome), *further]

    @cached_property
    def reads_other_units(self) -> bool:
        """Return whether the process takes a value from another unit, through of(u, number)."""
        return any(part.is_call("of") for node in self.process_nodes for part in node.walk())

    @property
    def observed(self) -> list[str]:
        """Return the names of the variables that the estimators see."""
        outside = [*self.sampling.nodes, *self.extra.values()]
        further = [name for node in outside for name in node.names()]
        return list(dict.fromkeys(self.model.names + further))

    @property
    def sampling_keys(self) -> dict[str, str]:
        """Return the subset, weights and clusters as text, as a config or a fit would give them."""
        sampling = self.sampling
        clusters = ", ".join(map(str, sampling.clusters))
        values = {"subset": sampling.subset, "weights": sampling.weights, "cluster": clusters}
        return {key: str(value) for key, value in values.items() if value}

    @property
    def nulls(self) -> dict[str, float]:
        """Return the value under the null hypothesis of each target but the margins, by term."""
        terms = [target for target in self.targets if not target.margin]
        return {t.term: t.truth if t.null is None else t.null for t in terms}

    @property
    def margins(self) -> dict[str, Margin]:
        """Return the margins among the targets, by term."""
        return {target.term: target.margin for target in self.targets if target.margin}

    @property
    def functions(self) -> dict[str, Function]:
        """Return the functions of the coefficients among the targets, by name."""
        return {target.term: target.function for target in self.targets if target.function}

    @property
    def depends_on_all_units(self) -> bool:
        """Return whether a draw of fewer units could differ in groups, rows or kind of weights."""
        in_groups = any(variable.by not in (None, BY_PERIOD) for variable in self.variables)
        chooses_rows = bool(self.sampling.nodes or self.observed_rows)
        return in_groups or chooses_rows or self.reads_other_units or bool(self.model.groups)

    @cached_property
    def periods(self) -> int:
        """Return the number of periods that are simulated, including those before period 1."""
        return self.early_periods + self.burn_in + self._own_presample + self.T

    @cached_property
    def process_hash(self) -> int:
        """Return a hash of the data-generating process, which is part of every random seed.

        It ignores the fitted model and which rows are observed, so that designs which differ only
        in those have the same draws.
        """
        checksums = {
            name: hashlib.sha256(values.tobytes()).hexdigest()
            for name, values in (self.data or {}).items()
        }
        content = {
            "family": (self.family.name, self.family.settings),
            "size": (self.n, self.T, self.periods - self.early_periods),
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
        # Unused keys are left out, so that a new kind of key never changes an existing hash.
        used = {key: value for key, value in content.items() if value is not None}
        return int(digest(used), 16)

    @cached_property
    def key(self) -> str:
        """Return a hash of everything that an estimator sees, under which results are stored."""
        fitted = (self.fitted.name, self.fitted.settings)
        terms = [target.term for target in self.targets]
        content = [self.process_hash, self.model, fitted, terms, self.generator]
        if self.family.plugin or self.fitted.plugin:
            content.append([self.family.plugin, self.fitted.plugin])
        if self.ready_lags:
            content.append(self.ready_lags)
        if self.data and self.extra:  # rows are lost where the file lacks these variables
            content.append(sorted(self.extra))
        if self.sampling_keys:
            content.append(self.sampling_keys)
        if self.observed_rows:
            content.append({"observed": self.observed_rows})
        if given := {t.term: t.null for t in self.targets if t.null is not None}:
            content.append({"null": given})
        if self.margins:
            content.append({term: margin.computed for term, margin in self.margins.items()})
        if self.functions:
            content.append({name: repr(each.expression) for name, each in self.functions.items()})
        return digest(content)


def outcome_names(family: Family, labels: Iterable[str]) -> tuple[str, ...]:
    """Return the names of a family's outcomes: y, and any second one by its index's label."""
    return (OUTCOME,) if family.role in (None, Role.SHIFTS) else (OUTCOME, *labels)
