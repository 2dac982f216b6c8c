"""Any estimator's standard errors from the bootstrap or the cluster jackknife."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.base import OF_ZERO, Estimates, Problem
from hospido_mc.estimators.clusters import with_cluster_inference
from hospido_mc.estimators.description import Estimator, Options
from hospido_mc.estimators.margin_rules import OverRows
from hospido_mc.failures import succeeded
from hospido_mc.inference.bootstrap import Seeds
from hospido_mc.inference.cluster_jackknife import jackknife_covariance
from hospido_mc.inference.covariance import Covariance, from_resamples
from hospido_mc.inference.resampling import Resampling, refit_each
from hospido_mc.margins.variance import from_draws

# It takes a batch of resamples, and returns what is to be followed in each, (resamples, K).
Statistic = Callable[[Problem], Floats]


@dataclass(frozen=True)
class Fitted:
    """An estimator with its options, and its estimates from the whole of each panel."""

    estimator: Estimator
    options: Options
    estimates: Estimates

    def again(self, problem: Problem) -> Floats:
        """Return the same parameters' estimates from other panels, with NaN where they fail."""
        found = self.estimator.estimate(problem, **self.options)
        by_name = dict(zip(found.names, found.theta.T, strict=True))
        lacking = np.full(problem.panel.n_panels, np.nan)
        theta = np.column_stack([by_name.get(name, lacking) for name in self.estimates.names])
        if isinstance(self.estimator.margins, OverRows) and self.estimator.margins.added:
            # A term that is left out of the effect's mean, as CRE may do, has the coefficient 0.
            own = [bool(re.fullmatch(self.estimator.own_names, n)) for n in self.estimates.names]
            theta[:, own] = np.nan_to_num(theta[:, own])
        return np.where(succeeded(found.failure)[:, None], theta, np.nan)


def over_resamples(
    problem: Problem,
    resampling: Resampling,
    number: int,
    statistics: Sequence[Statistic],
    *,
    stage: str,
) -> list[Floats]:
    """Return each statistic in every resample of one panel of the batch, (resamples, K).

    The statistics share work, such as the MLE, as estimators do. `stage` names it in progress.
    """
    resamples = resampling.of_panel(problem.panel, number, problem.seeds)
    count_done = problem.watcher(stage, resamples.count)
    solver = replace(problem.solver, threads=1)

    @np.errstate(all="ignore")  # trial steps may overflow; the solvers check for it
    def refit(batch: Panel, seeds: Seeds) -> list[Floats]:
        again = Problem(batch, problem.family, solver, seeds=seeds)
        found = [statistic(again) for statistic in statistics]
        count_done(batch.n_panels)
        return found

    return refit_each(resamples, refit, jobs=problem.solver.threads)


def with_resampling(
    problem: Problem, fits: Sequence[Fitted], resampling: Resampling
) -> list[Estimates]:
    """Return each fit's estimates, with their covariance over the resamples of each panel."""
    draws: list[dict[int, Floats]] = [{} for _ in fits]  # for each fit, by panel
    for p in range(problem.panel.n_panels):
        live = [j for j, fit in enumerate(fits) if not fit.estimates.failure[p]]
        if live:
            again = [fits[j].again for j in live]
            found = over_resamples(
                problem, resampling, p, again, stage=resampling.kind.capitalize()
            )
            for j, own in zip(live, found, strict=True):
                draws[j][p] = own
    return [_from_draws(problem, *each, resampling) for each in zip(fits, draws, strict=True)]


def _from_draws(
    problem: Problem, fit: Fitted, draws: dict[int, Floats], resampling: Resampling
) -> Estimates:
    estimates = replace(fit.estimates, covariance=resampling.kind, resampling=resampling)
    estimates = with_cluster_inference(fit.estimator, problem, estimates)
    vcov = np.full(estimates.vcov.shape, np.nan)
    failures: Integers = np.zeros(problem.panel.n_panels, dtype=np.int64)
    for p, own in draws.items():
        if resampling.kind is Covariance.BOOTSTRAP:
            vcov[p], failures[p] = from_resamples(estimates.theta[p], own)
        else:
            vcov[p] = jackknife_covariance(estimates.theta[p], own, _clusters(estimates, p))
    details = dict(estimates.details)
    if resampling.kind is Covariance.BOOTSTRAP:
        details["bootstrap_draws"] = np.full(len(failures), resampling.draws)
        details["bootstrap_failures"] = failures
    p_values = dict(estimates.p_values)
    # An estimator's own intervals, with their test of zero, give way to those that were asked for.
    interval = None if p_values.pop(OF_ZERO, None) is not None else estimates.interval
    return replace(
        estimates,
        vcov=vcov,
        details=details,
        residual_df=None,
        interval=interval,
        p_values=p_values,
    )


def resampled_covariance(
    problem: Problem, estimates: Estimates, values: Floats, again: Callable[[int, Problem], Floats]
) -> Floats:
    """Return the covariance of further values, (panels, m), over the estimates' resamples.

    `again` takes the number of a panel and some of its resamples, and returns the values in them.
    """
    resampling, vcov = estimates.resampling, np.full((*values.shape, values.shape[1]), np.nan)
    assert resampling is not None
    stage = f"{resampling.kind.capitalize()} of average effects"
    has_values = np.isfinite(values).any(axis=1) & succeeded(estimates.failure)
    for p in np.flatnonzero(has_values).tolist():
        (draws,) = over_resamples(problem, resampling, p, [partial(again, p)], stage=stage)
        if resampling.kind is Covariance.BOOTSTRAP:
            # A value that some resample lacks must not affect the others' variances.
            vcov[p] = from_draws(draws[None] - values[p])[0]
        else:
            vcov[p] = jackknife_covariance(values[p], draws, _clusters(estimates, p))
    return vcov


def _clusters(estimates: Estimates, panel: int) -> float:
    """Return the number of clusters behind one panel's jackknife."""
    assert estimates.t_df is not None
    return float(estimates.t_df[panel]) + 1
