"""What goes into an estimator, what comes out, and how one is described."""

import re
import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeVar

import numpy as np

from hospido_mc.families import Family
from hospido_mc.options import Option
from hospido_mc.panel import INTERCEPT, Array, Panel, period_steps
from hospido_mc.solvers.newton import Solver

T = TypeVar("T")
COVARIANCES = ("observed", "expected", "cluster")


@dataclass
class Problem:
    """A batch of panels and how to fit them. Estimators share work, such as the MLE, through it."""

    panel: Panel
    family: Family
    solver: Solver = Solver()
    vcov: str | None = None  # None leaves the choice to each estimator
    seeds: tuple[tuple[int, ...], ...] = ()  # one per panel, for estimators that simulate
    _shared: dict[Hashable, tuple[Any, float]] = field(default_factory=dict)
    _reused: set[Hashable] = field(default_factory=set)

    @property
    def names(self) -> tuple[str, ...]:
        return self.panel.x_names + self.family.ancillary

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """compute(), done once. `compute` must not itself ask for shared work."""
        if key in self._shared:
            self._reused.add(key)
        else:
            start = time.perf_counter()
            self._shared[key] = (compute(), time.perf_counter() - start)
        return self._shared[key][0]

    def timed(self, estimate: Callable[["Problem"], T]) -> tuple[T, float]:
        """The result, and the seconds it takes from scratch, with the shared work it reused."""
        earlier, self._reused = set(self._shared), set()
        start = time.perf_counter()
        with np.errstate(all="ignore"):  # trial steps may overflow; the solvers check for it
            result = estimate(self)
        own = time.perf_counter() - start
        return result, own + sum(self._shared[key][1] for key in self._reused & earlier)


@dataclass(frozen=True)
class Estimates:
    """An estimator's results for a batch. Where `failure` has a reason, the rest means nothing."""

    names: tuple[str, ...]
    theta: Array  # (panels, K); NaN for a term that is not identified
    vcov: Array  # (panels, K, K)
    failure: Array  # (panels,)
    loglik: Array  # (panels,); NaN where there is none
    iterations: Array  # (panels,)
    rows_used: Array  # (panels,)
    units_used: Array  # (panels,)
    covariance: str = "observed"  # the kind of `vcov`
    uncorrected: Array | None = None  # terms that a correction had to pass over, (panels, K)
    details: Mapping[str, Array] = field(default_factory=dict)  # further results, each (panels,)
    by_unit: Mapping[str, Array] = field(default_factory=dict)  # and these are each (units,)

    @classmethod
    def of(
        cls,
        panel: Panel,
        names: tuple[str, ...],
        theta: Array,
        vcov: Array,
        failure: Array,
        **others: Any,
    ) -> "Estimates":
        """By default: every row used, no likelihood and no iterations."""
        defaults: dict[str, Any] = {
            "loglik": np.full(panel.n_panels, np.nan),
            "iterations": np.zeros(panel.n_panels, dtype=int),
            "rows_used": panel.panel_rows,
            "units_used": np.diff(panel.panel_start),
        }
        return cls(names, theta, vcov, failure, **(defaults | others))

    @property
    def std_error(self) -> Array:
        variance = np.diagonal(self.vcov, axis1=1, axis2=2)
        return np.sqrt(np.where(variance > 0, variance, np.nan))


def in_parts(problem: Problem, rows: int, estimate: Callable[[Problem], Estimates]) -> Estimates:
    """Estimate about so many rows' worth of the batch at a time, and at least one panel."""
    batch = problem.panel
    size = max(1, rows * batch.n_panels // max(batch.n_rows, 1))
    if size >= batch.n_panels:
        return estimate(problem)
    parts = []
    for at in range(0, batch.n_panels, size):
        start = batch.panel_start[at : at + size + 1]
        panel = batch.take(np.arange(start[0], start[-1]), start - start[0])
        parts.append(
            estimate(
                Problem(
                    panel,
                    problem.family,
                    problem.solver,
                    problem.vcov,
                    problem.seeds[at : at + size],
                )
            )
        )
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name, value in vars(parts[0]).items()
        if isinstance(value, np.ndarray)
    }
    for name in ("details", "by_unit"):
        joined[name] = {
            key: np.concatenate([getattr(p, name)[key] for p in parts])
            for key in getattr(parts[0], name)
        }
    return replace(parts[0], **joined)


@dataclass(frozen=True)
class Setting:
    """What is known of a model before any data are drawn or fitted."""

    family: Family
    periods: int  # of the longest unit
    terms: tuple[str, ...]
    slopes: tuple[str, ...]
    outcome_lags: Mapping[str, int]
    timed: bool  # whether the rows' periods are known
    units: int
    panel: Panel  # the user's own, or a study's trial draw, which may have fewer units
    drawn: bool = False  # whether it is a study's, so that other data sets will follow

    @classmethod
    def of(cls, family: Family, panel: Panel, timed: bool = True) -> "Setting":
        return cls(
            family=family,
            periods=int(np.diff(panel.unit_start).max(initial=0)),
            terms=panel.x_names,
            slopes=panel.z_names,
            outcome_lags=panel.outcome_lags,
            timed=timed,
            units=panel.n_units,
            panel=panel,
        )


@dataclass(frozen=True)
class Estimator:
    """`estimate(problem, **options)` returns `Estimates`.

    `objection(setting, options)` says why the estimator does not apply, or returns None.
    `cost` is its rough time relative to the MLE's, by which work is shared out. `solvers` says
    whether the choice among NR, ENR and BHHH applies to it. `kind` says how it treats the units'
    effects, and `estimand` on what scale its coefficients are. `revision` is raised by one
    whenever a change moves the numbers that it gives, so that stored ones are recomputed.
    """

    summary: str
    estimate: Callable[..., Estimates]
    options: Mapping[str, Option] = field(default_factory=dict)
    objection: Callable[[Setting, Mapping[str, Any]], str | None] = lambda setting, options: None
    cost: float = 3
    solvers: bool = True
    kind: Literal["fixed", "eliminated", "random", "ignored"] = "fixed"
    estimand: Literal["conditional", "population-averaged", "mean over classes"] = "conditional"
    revision: int = 1
    # Whether, in this setting and with these options, it pairs rows of adjacent periods.
    links_periods: Callable[[Setting, Mapping[str, Any]], bool] = lambda setting, options: False
    unit_slopes: bool = False  # of one with a common intercept: whether slopes vary by unit too
    # For a correction of the MLE: the estimators to turn to, best first, where it goes astray.
    sturdier: tuple[str, ...] = ()
    own_names: str = ""  # a regular expression for the names of the parameters that it adds

    @property
    def has_intercept(self) -> bool:
        """Whether it has a common intercept, where others have the units' effects."""
        return self.kind in ("random", "ignored")


def reserved_names(family: type[Family], estimators: Iterable[Estimator]) -> str:
    """A regular expression for the names that these add to a model's own terms."""
    patterns = [re.escape(INTERCEPT), family.ancillary_pattern()]
    return "|".join(filter(None, patterns + [estimator.own_names for estimator in estimators]))


NEEDS_TIME = "it needs to know the periods. Name their column with --time."
NEEDS_ADJACENT = (
    "it pairs adjacent periods, and no unit has two usable rows in adjacent periods. "
    "If they are dates or unevenly spaced, number them 1, 2, 3, ..."
)


def always(setting: Setting, options: Mapping[str, Any]) -> bool:
    """For an estimator that `links_periods` whatever its options."""
    return True


def has_adjacent_rows(panel: Panel) -> bool:
    return bool((period_steps(panel.unit_start, panel.time) == 1).any())


def find_objection(
    estimator: Estimator, setting: Setting, options: Mapping[str, Any], vcov: str | None
) -> str | None:
    """Why the estimator cannot be used here, if it cannot."""
    if estimator.links_periods(setting, options):
        if not setting.timed:
            return NEEDS_TIME
        if not has_adjacent_rows(setting.panel):
            return NEEDS_ADJACENT
    if estimator.kind in ("fixed", "eliminated") and not setting.terms + setting.family.ancillary:
        return "the model has no common parameter. Add a regressor."
    if not (setting.panel.constant or setting.terms or setting.slopes) and estimator.has_intercept:
        return "the model has neither an intercept nor a regressor."
    if vcov == "expected" and not (
        estimator.kind == "fixed" and setting.family.has_expected_information
    ):
        return "it has no expected information here. Use observed or cluster."
    return estimator.objection(setting, options)
