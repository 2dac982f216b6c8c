"""AB: Arellano and Bond's (1991) difference GMM."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hospido_mc.arrays import Floats, Integers
from hospido_mc.errors import suggest
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting, always
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.moments.least_squares import differenced, differences
from hospido_mc.estimators.single import PanelFit, Used, each_panel, kept_names
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.fixed_effects.orthogonal import independent
from hospido_mc.options import Option
from hospido_mc.panel import Panel, earlier_rows, group_sums, ranks
from hospido_mc.postestimation.covariance import Covariance, after_estimated_weights, covariance
from hospido_mc.postestimation.scores import Scores, clustered_products
from hospido_mc.solvers.matrices import inverse

MAX_INSTRUMENTS = 3000
MAX_ENTRIES = 2 * 10**8  # equations times instruments; they take 1.6 GB
OPTIONS = {
    "steps": Option("integer", 1, low=1, high=2),
    "max_lags": Option("integer", low=1, high=10**4),
    "predetermined": Option("text", (), many=True),
}


def instruments(
    panel: Panel, rows: Integers, predetermined: tuple[str, ...], max_lags: int | None
) -> Floats:
    """One for each period and earlier level: of the outcome from two periods back, and of a
    predetermined regressor from one. A level that is not observed counts as 0."""
    period = panel.time - panel.time.min() + max(panel.outcome_lags.values(), default=0)
    unit, now, span = panel.unit, period[rows], period.max() + 1
    # For each variable: its nearest valid lag, and the columns that hold it, with their own lags.
    terms = panel.terms
    sources = [(1, [(terms[name], 0)]) for name in predetermined]
    if panel.outcome_lags:
        lagged = [(terms[name], lag) for name, lag in panel.outcome_lags.items()]
        sources.append((2, [(panel.y, 0), *lagged]))
    columns = []
    for nearest, known in sources:
        levels = np.zeros((span, panel.n_units))
        for values, lag in known:
            levels[period - lag, unit] = values
        for t in np.unique(now):
            oldest = max(t - nearest + 1 - (max_lags or span), 0)
            for level in levels[oldest : max(t - nearest + 1, 0)]:
                column = np.where(now == t, level[unit[rows]], 0)
                if column.any():
                    columns.append(column)
    return np.array(columns).reshape(len(columns), len(rows))


def _too_large(setting: Setting, options: Options) -> str | None:
    """Count the instruments as `instruments` would lay them out if no level were missing."""
    panel = setting.panel
    period = panel.time - panel.time.min() + max(setting.outcome_lags.values(), default=0)
    equations = period[earlier_rows(panel.unit_start, panel.time, 1) >= 0]
    nearest_lags = [1] * len(options["predetermined"]) + ([2] if setting.outcome_lags else [])
    seen = np.unique([period - lag for lag in (0, *setting.outcome_lags.values())])
    count = 0
    for nearest in nearest_lags:
        newest = np.unique(equations) - nearest
        too_old = newest - (options["max_lags"] or period.max() + 1)
        count += int(
            (seen.searchsorted(newest, "right") - seen.searchsorted(too_old, "right")).sum()
        )
    rows = len(equations) * setting.units // panel.n_units
    entries = max(count * rows, int(period.max() + 1) * setting.units)
    if count > MAX_INSTRUMENTS or entries > MAX_ENTRIES:
        return (
            f"it takes at most {MAX_INSTRUMENTS:,} instruments, and {MAX_ENTRIES:,} instruments "
            f"times rows; here are {count:,} and {entries:,}. Limit them with the option max_lags."
        )
    return None


def _weight(moments: Floats) -> tuple[Floats, int]:
    """A generalised inverse that does not depend on the instruments' scales, and the rank."""
    size = np.sqrt(np.diag(moments))
    values, vectors = np.linalg.eigh(moments / np.outer(size, size))
    keep = values > 1e-12 * values[-1]
    root = vectors[:, keep] / np.sqrt(values[keep]) / size[:, None]
    return root @ root.T, int(keep.sum())


class _Step(NamedTuple):
    """GMM with one weight matrix."""

    beta: Floats
    residual: Floats
    bread: Floats
    gain: Floats  # the map from the moments to the estimate


class _Moments:
    """One panel's differenced equations y = x'beta + e, and their instruments z.

    All three are multiplied by the root of the unit's weight, so its moments are by the weight.
    """

    def __init__(self, panel: Panel, max_lags: int | None, predetermined: tuple[str, ...]) -> None:
        equations = differences(panel)
        keep = independent(equations.x, equations.raw)
        equations = equations.weighted(panel)
        self.panel, self.rows = panel, equations.rows
        self.x, self.y, self.names = equations.x[keep], equations.y, kept_names(panel.x_names, keep)
        self.start = np.searchsorted(self.rows, panel.unit_start)  # the units' offsets
        exogenous = [name not in (*panel.outcome_lags, *predetermined) for name in self.names]
        levels = instruments(panel, self.rows, predetermined, max_lags)
        levels *= np.sqrt(row_weights(panel)[self.rows])
        self.z = np.vstack([levels, self.x[exogenous]])
        if not 0 < len(self.x) <= len(self.z):
            raise Failed(Failure(Reason.NOT_IDENTIFIED, detail="too few instruments"))
        if len(self.y) <= len(self.x):
            raise Failed(Failure(Reason.NO_INFORMATION, detail="no more equations than terms"))

    def earlier(self, lag: int) -> Integers:
        """For each equation, its unit's equation so many periods before, or -1."""
        return earlier_rows(self.start, self.panel.time[self.rows], lag)

    def by_unit(self, values: Floats) -> Floats:
        """Each unit's sums of the instruments times the values, (instruments, units)."""
        return group_sums(self.z * values, self.start)

    def by_cluster(self, terms: Floats) -> Floats:
        """From (m, equations) to sums within the one set of clusters, or else within units."""
        if not self.panel.clusters:
            return group_sums(terms, self.start)
        (codes,) = self.panel.clusters.values()
        cluster = ranks(codes[self.rows])[0]
        return np.array([np.bincount(cluster, each) for each in terms])

    def first_weight(self) -> tuple[Floats, int]:
        """Differenced errors have variance 2, and covariance -1 with their neighbours."""
        z, previous = self.z, self.earlier(1)
        neighbours = z[:, previous >= 0] @ z[:, previous[previous >= 0]].T
        return _weight(2 * z @ z.T - neighbours - neighbours.T)

    def solve(self, weight: Floats) -> _Step:
        """The estimate that makes the weighted moments smallest."""
        x, y, z = self.x, self.y, self.z
        bread = inverse(x @ z.T @ weight @ (z @ x.T))
        gain = bread @ (x @ z.T) @ weight
        beta = gain @ (z @ y)
        return _Step(beta, y - beta @ x, bread, gain)

    def influence(self, step: _Step, errors: Floats) -> Floats:
        """How far each equation's error moves the step's estimate, (k, equations)."""
        return (step.gain @ self.z) * errors

    def covariance(self, kind: Covariance, step: _Step, dispersion: float = 1.0) -> Floats:
        """As if the step's weight matrix were known."""

        def scores() -> Scores:
            return Scores(
                np.linalg.solve(step.bread, self.influence(step, step.residual)), self.rows
            )

        return covariance(kind, self.panel, bread=step.bread, scores=scores, dispersion=dispersion)

    def drift(self, first: _Step, second: _Step, weight: Floats) -> Floats:
        """The second step's derivative in the first step's estimate, through the weights."""
        moments, pulled = self.by_unit(first.residual), weight @ (self.z @ second.residual)
        slopes = map(self.by_unit, self.x)
        moves = [slope @ (pulled @ moments) + moments @ (pulled @ slope) for slope in slopes]
        return second.gain @ np.transpose(moves)

    def corrected_covariance(self, first: _Step, second: _Step, weight: Floats) -> Floats:
        """Windmeijer's, for the second step, whose weight matrix came from the first."""
        drift = self.drift(first, second, weight)
        if not self.panel.clusters:
            known = self.covariance(Covariance.CLUSTER, first)
            return after_estimated_weights(bread=second.bread, drift=drift, first=known)
        # His formula sums these within units and squares them. Here the sums are within clusters.
        direct, through = (self.influence(step, first.residual) for step in (second, first))
        scores = Scores(direct + drift @ through, self.rows)
        return clustered_products(self.panel, scores)[0]

    def hansen(self, first: _Step, steps: int, weight: Floats, rank: int) -> float:
        """Hansen's statistic. With clusters it has a weight matrix of its own, and is NaN if they
        are too few to estimate that."""
        if self.panel.clusters:
            moments = self.by_cluster(self.z * first.residual)
            if moments.shape[1] <= rank:
                return np.nan
            weight, _ = _weight(moments @ moments.T)
        total = self.z @ (self.solve(weight) if steps == 2 else first).residual
        return float(total @ weight @ total)

    def serial_correlation(self, step: _Step, vcov: Floats, order: int) -> float:
        """Arellano and Bond's m statistic, which is standard normal if there is none."""
        influence = self.by_cluster(self.influence(step, step.residual))
        lagged = np.append(step.residual, 0)[self.earlier(order)]
        (products,), through = self.by_cluster((lagged * step.residual)[None]), self.x @ lagged
        variance = (
            products @ products - 2 * through @ influence @ products + through @ vcov @ through
        )
        return float(products.sum() / np.sqrt(variance))


def _kind(problem: Problem, steps: int) -> Covariance:
    if not problem.covariance(Covariance.CLUSTER).is_robust:
        return Covariance.CLASSICAL
    return Covariance.WINDMEIJER if steps == 2 else Covariance.CLUSTER


def _fit(
    problem: Problem, steps: int, max_lags: int | None, predetermined: tuple[str, ...]
) -> PanelFit:
    model, kind = _Moments(problem.panel, max_lags, predetermined), _kind(problem, steps)
    first_weight, rank = model.first_weight()
    first = model.solve(first_weight)
    first_moments = model.by_unit(first.residual)
    weight, _ = _weight(first_moments @ first_moments.T)
    last = model.solve(weight) if steps == 2 else first
    if kind is Covariance.WINDMEIJER:
        vcov = model.corrected_covariance(first, last, weight)
    elif steps == 2:
        vcov = model.covariance(kind, last)
    else:
        variance = float(first.residual @ first.residual) / (2 * (len(model.y) - len(model.x)))
        vcov = model.covariance(kind, first, variance)

    details: dict[str, float] = {"instruments": rank}
    if len(problem.panel.clusters) < 2:  # the tests need independent sets of equations
        hansen, freedom = model.hansen(first, steps, weight, rank), rank - len(model.x)
        details |= {"hansen": hansen, "hansen_df": freedom}
        details["hansen_p"] = float(special.chdtrc(freedom, hansen)) if freedom else np.nan
        for order in (1, 2):
            statistic = model.serial_correlation(last, vcov, order)
            details[f"m{order}"] = statistic
            details[f"m{order}_p"] = float(2 * special.ndtr(-abs(statistic)))
    used = Used(len(model.y), int((np.diff(model.start) > 0).sum()))
    return PanelFit(model.names, last.beta, vcov, used=used, details=details)


def estimate(problem: Problem, **options: Any) -> Estimates:
    """GMM in one or two steps, with Hansen's test and those of serial correlation."""
    fit, kind = partial(_fit, **options), _kind(problem, options["steps"])
    return each_panel(problem, fit, names=problem.panel.x_names, kind=kind)


def _objection(setting: Setting, options: Options) -> str | None:
    for name in options["predetermined"]:
        if name not in setting.terms:
            return f"the predetermined '{name}' is not a term. {suggest(name, setting.terms)}"
    if 0 in setting.outcome_lags.values():
        return "past outcomes must enter as plain lags, such as lag(y, 2)."
    if not (setting.outcome_lags or options["predetermined"]):
        return "it needs a lagged outcome or a predetermined regressor. Otherwise use FD."
    return differenced(setting, options) or _too_large(setting, options)


AB = Estimator(
    "Arellano-Bond difference GMM",
    estimate,
    OPTIONS,
    _objection,
    cost=10,
    solvers=False,
    kind=Effects.ELIMINATED,
    links_periods=always,
    unused_rows="differenced away",
    takes=Feature.BY_UNIT,
)
