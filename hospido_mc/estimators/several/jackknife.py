"""The half-panel jackknife with several indices. See `fixed.jackknife` for its parts."""

from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import ranges
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.fixed.jackknife.estimator import VALIDITY, Information
from hospido_mc.estimators.fixed.jackknife.halves import Half, period_halves
from hospido_mc.estimators.fixed.jackknife.spread import validity
from hospido_mc.estimators.per_panel import PanelFit, attempts, gather
from hospido_mc.estimators.several.mle import as_fit, joint_family, maximum_of
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.inference.covariance import Covariance
from hospido_mc.inference.reference import t_freedom, uses_students_t
from hospido_mc.inference.scores import clustered_products, joint_scores
from hospido_mc.likelihood.joint_likelihood import JointMaximum
from hospido_mc.likelihood.joint_model import all_names


@dataclass(frozen=True, kw_only=True)
class Jackknifed(PanelFit):
    """With what the validity test needs."""

    known: Mask  # the parameters that every half identifies
    gap: Floats  # between the early and the late half's estimates
    gap_vcov: Floats


@dataclass(frozen=True)
class FittedHalf:
    """A half's results, laid out by the whole panel's parameters."""

    weight: float
    known: Mask
    theta: Floats
    vcov: Floats
    iterations: int
    influence: Floats | None  # of each of the whole panel's rows, for robust errors


def estimate(problem: Problem, jackknife: str, covariance: str) -> Estimates:
    """Twice the MLE, less the mean of the halves'."""
    kind = problem.covariance(problem.family.default_vcov)
    names = all_names(joint_family(problem), problem.panel, with_effects=True)
    fits = attempts(problem, lambda one: _jackknife(one, kind, covariance))
    result = gather(problem, fits, names=names, kind=kind)
    gap, gap_vcov = np.zeros(result.theta.shape), np.zeros(result.vcov.shape)
    known = np.zeros(gap.shape, dtype=bool)
    for p, fit in enumerate(fits):
        if isinstance(fit, Jackknifed):
            at = [names.index(name) for name in fit.names]
            known[p, at], gap[p, at], gap_vcov[p][np.ix_(at, at)] = fit.known, fit.gap, fit.gap_vcov
    tested, t_df = known & ~np.isin(names, problem.family.ancillary), None
    if result.is_used is not None and uses_students_t(problem.panel, kind):
        t_df = t_freedom(problem.panel, np.flatnonzero(result.is_used))
    test, p_values = validity(gap, gap_vcov, tested, t_df)
    uncorrected = ~known & ~np.isnan(result.theta)
    return replace(
        result, uncorrected=uncorrected, tests={VALIDITY: test}, p_values={VALIDITY: p_values}
    )


def _jackknife(problem: Problem, kind: Covariance, information: str) -> Jackknifed:
    whole, family = maximum_of(problem), problem.family
    full = as_fit(whole, kind)
    halves = [_fit_half(problem, half, full.names, kind) for half in period_halves(problem.panel)]
    known = np.array([half.known for half in halves]).min(axis=0)
    mean = np.sum([half.weight * half.theta for half in halves], axis=0)
    theta = np.where(known, 2 * full.theta - mean, full.theta)
    impossible = np.isnan(family.internal(theta[None, whole.model.bounds[-1] :]))[0]
    if impossible.any():
        raise Failed(Failure.of_terms(Reason.OUT_OF_RANGE, family.ancillary, impossible))
    of_mean, of_gap = _spread(whole, halves)
    from_halves = np.outer(known, known) & (information == Information.HALVES)
    return Jackknifed(
        names=full.names,
        theta=theta,
        vcov=np.where(from_halves, of_mean, full.vcov),
        iterations=full.iterations + sum(half.iterations for half in halves),
        used=full.used,
        known=known,
        gap=halves[0].theta - halves[1].theta,
        gap_vcov=of_gap,
    )


def _fit_half(problem: Problem, half: Half, names: tuple[str, ...], kind: Covariance) -> FittedHalf:
    panel = problem.panel
    rows: Integers = ranges(half.window.first, half.window.end - half.window.first)
    part = replace(problem, panel=panel.where(np.isin(np.arange(panel.n_rows), rows)))
    try:
        best = maximum_of(part)
    except Failed as error:
        raise Failed(error.failure.adding("in a half-panel")) from None
    fit = as_fit(best, Covariance.OBSERVED)
    placed = np.array([[name == own for own in fit.names] for name in names], dtype=float)
    entangled = [name for each in best.model.parts for name in each.entangled]
    influence = None
    if kind.is_robust:
        slopes = np.ones(len(fit.names))
        slopes[best.model.bounds[-1] :] = problem.family.natural(
            best.theta[best.model.bounds[-1] :]
        )[1]
        scores = best.likelihood.profile_scores(best.theta, best.alpha)
        influence = np.zeros((len(names), panel.n_rows))
        influence[:, rows[best.model.rows]] = placed * slopes @ best.bread @ scores
    return FittedHalf(
        weight=float(half.weight[0]),
        known=np.isin(names, fit.names) & ~np.isin(names, entangled),
        theta=placed @ fit.theta,
        vcov=placed @ fit.vcov @ placed.T,
        iterations=fit.iterations,
        influence=influence,
    )


def _spread(whole: JointMaximum, halves: list[FittedHalf]) -> tuple[Floats, Floats]:
    """The covariances of the halves' mean and of their gap."""
    early, late, *_ = halves
    if early.influence is None or late.influence is None:
        share = early.weight + late.weight  # of one cut
        of_mean = np.sum([half.weight**2 / share * half.vcov for half in halves], axis=0)
        return of_mean, of_mean * share**2 / (early.weight * late.weight)
    on_mean = sum(half.weight * half.influence for half in halves if half.influence is not None)
    of_mean, of_gap = (
        clustered_products(
            whole.model.panel, joint_scores(whole, np.take(each, whole.model.rows, 1))
        )[0]
        for each in (on_mean, early.influence - late.influence)
    )
    return of_mean, of_gap
