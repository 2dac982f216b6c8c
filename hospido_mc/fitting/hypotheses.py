"""Wald tests of a fit's coefficients, and Hausman's test of fixed against random effects."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.errors import FitError, InputError, check_text
from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.method import Method
from hospido_mc.estimators.moments.gls import gls_with_means
from hospido_mc.estimators.random.conditioning import mundlak_terms
from hospido_mc.fitting.diagnostics.clusters import cluster_counts
from hospido_mc.fitting.job import Job
from hospido_mc.fitting.resampling import resampled
from hospido_mc.fitting.restrictions import Restrictions, UnknownTerm
from hospido_mc.fitting.tables import only_value
from hospido_mc.formula.model import first_base
from hospido_mc.inference.covariance import Covariance, named_clusters
from hospido_mc.inference.resampling import Resampling
from hospido_mc.inference.wald import ChiSquaredTest, Untestable, wald_test

MAX_RESTRICTIONS = 1000


def wald(job: Job, estimates: Estimates, hypotheses: Sequence[str]) -> ChiSquaredTest:
    """Return the joint Wald test of all the equations in these hypotheses."""
    for text in hypotheses:
        check_text("a hypothesis", text)
    hypothesis = ", ".join(hypotheses)
    model, formula = job.data.model, job.data.formula
    constant = first_base(formula, list(model.bases))
    regressors = [*model.common, *model.slopes, *([constant] if constant else [])]
    dropped, sums = np.isnan(estimates.theta[0]), []
    for gap, is_of_category in Restrictions(estimates.names, regressors).read(hypothesis):
        lost = [estimates.names[j] for j in np.flatnonzero(dropped & (gap[:-1] != 0))]
        if not lost:
            sums.append(gap)
        elif not is_of_category:  # a category is tested by the dummies that it has left
            raise UnknownTerm(f"{job.name} cannot test '{hypothesis}': it dropped {lost[0]}.")
        if len(sums) > MAX_RESTRICTIONS:
            raise InputError(f"a test may have at most {MAX_RESTRICTIONS:,} restrictions.")
    if not sums:
        raise UnknownTerm(f"{job.name} cannot test '{hypothesis}': it dropped all those dummies.")
    return _test(hypothesis.strip(), job, estimates, np.array(sums))


def hausman(job: Job, *, bootstrapped: bool) -> ChiSquaredTest:
    """Test whether the regressors' unit means matter in the job's model, whatever its estimator.

    In Mundlak's (1978) form it needs no difference of two covariances, which may be indefinite.
    """
    problem, panel = job.problem, job.problem.panel
    if objection := _objection(job):
        raise InputError(f"Hausman's test does not apply: {objection}")
    # The pooled fit's rows are never independent, so HETERO gives way to clustering by unit.
    panel = replace(panel, clusters=named_clusters(panel))
    robust = bootstrapped or panel.weights is not None
    robust = robust or problem.covariance(problem.family.default_vcov).is_robust
    means = {name: each for name, each in mundlak_terms(panel).items() if name not in panel.terms}
    wider = replace(
        panel, x=np.vstack([panel.x, *means.values()]), x_names=panel.x_names + tuple(means)
    )
    vcov = Covariance.CLUSTER if robust else Covariance.OBSERVED
    job = replace(job, problem=replace(problem, panel=wider, vcov=vcov, is_checked=False))
    if problem.family.linear and not robust:
        name = "Hausman"
        estimates, _ = job.problem.timed(partial(gls_with_means, original=panel))
    else:
        name, job = "Hausman, clustered" if robust else "Hausman, Mundlak's form", _refitting(job)
        estimates, _ = job.problem.timed(job.method.estimate)
    if failure := estimates.failure[0]:
        raise FitError(f"the fit for Hausman's test failed: {failure.explained()}.")
    if problem.vcov == Covariance.JACKKNIFE:
        name = "Hausman, jackknife"
        (estimates,) = resampled([job], [estimates], Resampling(Covariance.JACKKNIFE))
    tested = np.isin(estimates.names, list(means)) & np.isfinite(estimates.theta[0])
    if not tested.any():
        raise InputError(
            "Hausman's test does not apply: it needs a regressor that varies both within and "
            "between units, and whose mean() is not a term already."
        )
    return _test(name, job, estimates, np.eye(len(tested), len(tested) + 1)[tested])


def _objection(job: Job) -> str | None:
    panel, family = job.problem.panel, job.problem.family
    if family.multi_index:
        return (
            f"it is for families with one index, and {family.name} has several. Add the "
            "regressors' mean() terms to each equation, fit RE or pooled, and use --test."
        )
    if panel.outcome_lags:
        return (
            "a lagged outcome depends on the unit's effect under either hypothesis. Fit CRE, and "
            "test its mean() terms with --test."
        )
    if panel.z_names:
        return "it is for unit intercepts, and the model has unit slopes."
    if panel.groups:
        name = next(iter(panel.groups))
        return f"it is for unit effects alone. Give {name} dummies with C() before the '|'."
    return None


def _refitting(job: Job) -> Job:
    """Return the job for Mundlak's regression: random effects, or else a pooled fit.

    The pooled fit is the usual one in a linear model, and takes any weights and clusters.
    """
    name = "pooled" if job.problem.family.linear else "RE"
    for each in dict.fromkeys([name, "pooled"]):
        method = Method.with_defaults(each, job.problem.vcov)
        if not (objection := method.why_not(job.setting)):
            return replace(job, method=method)
    raise InputError(f"Hausman's test does not apply: {objection}")


def _test(name: str, job: Job, estimates: Estimates, sums: Floats) -> ChiSquaredTest:
    """Test that these sums of the coefficients and a constant, (sums, K + 1), are all zero."""
    is_robust = estimates.covariance.is_robust
    clusters = min(cluster_counts(job, estimates).values()) if is_robust else None
    try:
        return wald_test(
            name,
            estimates.theta[0],
            estimates.vcov[0],
            weights=sums[:, :-1],
            values=-sums[:, -1],
            clusters=clusters,
            t_df=only_value(estimates.t_df),
        )
    except Untestable as error:
        raise InputError(f"cannot test '{name}': {error}") from None
