"""AB: Arellano and Bond's (1991) difference GMM."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from hospido_mc import failures
from hospido_mc.errors import suggest
from hospido_mc.estimators.base import Estimates, Estimator, Problem, Setting, always
from hospido_mc.estimators.moments.least_squares import adjacent_rows, differenced
from hospido_mc.estimators.single import Failed, Single, each_panel, independent, inverse, sandwich
from hospido_mc.options import Option
from hospido_mc.panel import Array, Panel, earlier_rows, group_sums

MAX_INSTRUMENTS = 3000
MAX_ENTRIES = 2 * 10**8  # equations times instruments; they take 1.6 GB
OPTIONS = {
    "steps": Option("integer", 1, low=1, high=2),
    "max_lags": Option("integer", low=1, high=10**4),
    "predetermined": Option("text", (), many=True),
}


def instruments(
    panel: Panel, rows: Array, predetermined: tuple[str, ...], max_lags: int | None
) -> Array:
    """One for each period and earlier level: of the outcome from two periods back, and of a
    predetermined regressor from one. A level that is not observed counts as 0."""
    period = panel.time - panel.time.min() + max(panel.outcome_lags.values(), default=0)
    unit, now, span = panel.unit, period[rows], period.max() + 1
    sources = [(1, [(panel.x[panel.x_names.index(name)], 0)]) for name in predetermined]
    if panel.outcome_lags:
        lagged = [
            (panel.x[panel.x_names.index(name)], lag) for name, lag in panel.outcome_lags.items()
        ]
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
                columns += [column] * bool(column.any())
    return np.array(columns).reshape(len(columns), len(rows))


def _too_large(setting: Setting, options: Mapping[str, Any]) -> str | None:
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


def _weight(moments: Array) -> tuple[Array, int]:
    """A generalised inverse that does not depend on the instruments' scales, and the rank."""
    size = np.sqrt(np.diag(moments))
    values, vectors = np.linalg.eigh(moments / np.outer(size, size))
    keep = values > 1e-12 * values[-1]
    root = vectors[:, keep] / np.sqrt(values[keep]) / size[:, None]
    return root @ root.T, int(keep.sum())


def _fit(
    problem: Problem, steps: int, max_lags: int | None, predetermined: tuple[str, ...]
) -> Single:
    panel = problem.panel
    later, earlier, start = adjacent_rows(panel)
    x, y, time = (
        panel.x[:, later] - panel.x[:, earlier],
        panel.y[later] - panel.y[earlier],
        panel.time[later],
    )
    keep = independent(x, panel.x)
    x, names = x[keep], np.array(panel.x_names, dtype=object)[keep]
    exogenous = [name not in (*panel.outcome_lags, *predetermined) for name in names]
    z = np.vstack([instruments(panel, later, predetermined, max_lags), x[exogenous]])
    if not 0 < len(x) <= len(z):
        raise Failed(f"{failures.NOT_IDENTIFIED}: too few instruments")

    def solve(weight: Array) -> tuple[Array, Array, Array, Array]:
        """The estimate, its residuals, the bread, and the map from moments to the estimate."""
        bread = inverse(x @ z.T @ weight @ (z @ x.T))
        gain = bread @ (x @ z.T) @ weight
        beta = gain @ (z @ y)
        return beta, y - beta @ x, bread, gain

    # Differenced errors have variance 2 and covariance -1 with their neighbours.
    previous = earlier_rows(start, time, 1)
    neighbours = z[:, previous >= 0] @ z[:, previous[previous >= 0]].T
    first_weight, rank = _weight(2 * z @ z.T - neighbours - neighbours.T)
    beta, residual, bread, gain = solve(first_weight)
    first_moments = group_sums(z * residual, start)
    vcov, (weight, _) = sandwich(gain, first_moments), _weight(first_moments @ first_moments.T)
    if steps == 2:
        beta, residual, bread, gain = solve(weight)
        # Windmeijer (2005): the weights move with the first step's estimate.
        pulled = weight @ (z @ residual)
        by_unit = (group_sums(z * column, start) for column in x)
        moves = [g @ (pulled @ first_moments) + first_moments @ (pulled @ g) for g in by_unit]
        drift = gain @ np.transpose(moves)
        vcov = bread + drift @ bread + bread @ drift.T + drift @ vcov @ drift.T
    if problem.vcov == "observed":
        vcov = bread if steps == 2 else bread * (residual @ residual) / (2 * (len(y) - len(x)))

    hansen, freedom = float(z @ residual @ weight @ (z @ residual)), rank - len(x)
    details = {"instruments": rank, "hansen": hansen, "hansen_df": freedom}
    details["hansen_p"] = float(special.chdtrc(freedom, hansen)) if freedom else np.nan
    influence = gain @ group_sums(z * residual, start)
    for order in (1, 2):
        lagged = np.append(residual, 0)[earlier_rows(start, time, order)]
        products, through = group_sums(lagged * residual, start), x @ lagged
        variance = (
            products @ products - 2 * through @ influence @ products + through @ vcov @ through
        )
        details[f"m{order}"] = statistic = float(products.sum() / np.sqrt(variance))
        details[f"m{order}_p"] = float(2 * special.ndtr(-abs(statistic)))
    return Single(
        tuple(names), beta, vcov, used=(len(y), int((np.diff(start) > 0).sum())), details=details
    )


def estimate(problem: Problem, **options: Any) -> Estimates:
    robust = "Windmeijer" if options["steps"] == 2 else "cluster"
    covariance = "classical" if problem.vcov == "observed" else robust
    return each_panel(problem, problem.panel.x_names, covariance, partial(_fit, **options))


def objection(setting: Setting, options: Mapping[str, Any]) -> str | None:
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
    objection,
    cost=10,
    solvers=False,
    kind="eliminated",
    links_periods=always,
)
