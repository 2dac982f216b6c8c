"""Swamy: a linear model in which every coefficient is random, by feasible GLS.

Unit i's least squares estimate b_i has the variance Omega + V_i about the mean coefficients, and
is weighted by the inverse of that.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import INTERCEPT, Panel
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.per_panel import (
    PanelFit,
    each_panel,
    less_offset,
    pooled_names,
    usual_kind,
)
from hospido_mc.estimators.random.regression import Regression
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.inference.covariance import Covariance, covariance
from hospido_mc.inference.scores import Scores
from hospido_mc.integration.spreads import spread_names
from hospido_mc.solvers.matrices import inverse, invert

RANK_TOLERANCE = 1e-7  # of what a column adds to the earlier ones, relative to its length
MAX_ENTRIES = 50_000_000  # units times the square of the coefficients
FEW_UNITS = 30


class UnitFits(NamedTuple):
    """The least squares fits of the units that have full rank and a residual degree of freedom."""

    units: Integers
    b: Floats  # (those units, k)
    vcov: Floats  # (those units, k, k)


def unit_fits(panel: Panel, x: Floats, y: Floats) -> UnitFits:
    """Return each unit's least squares fit. Units of one length are fitted together."""
    k, lengths = len(x), np.diff(panel.unit_start)
    b, vcov = np.full((panel.n_units, k), np.nan), np.zeros((panel.n_units, k, k))
    for length in np.unique(lengths[lengths > k]):
        units = np.flatnonzero(lengths == length)
        rows = panel.unit_start[units, None] + np.arange(length)
        own = np.dstack([x.T[rows], y[rows]])
        # The last column of R has Q'y, and then the residuals' length.
        r = np.asarray(np.linalg.qr(own, mode="r"))
        added = np.abs(np.diagonal(r, axis1=1, axis2=2))
        full = (added > RANK_TOLERANCE * np.linalg.norm(own, axis=1))[:, :k].all(axis=1)
        root, variance = np.linalg.inv(r[full, :k, :k]), r[full, k, k] ** 2 / (length - k)
        b[units[full]] = np.einsum("ijm,im->ij", root, r[full, :k, k])
        vcov[units[full]] = variance[:, None, None] * root @ root.mT
    units = np.flatnonzero(np.isfinite(b).all(axis=1))
    return UnitFits(units, b[units], vcov[units])


def _sd_names(terms: tuple[str, ...]) -> tuple[str, ...]:
    return spread_names(["Intercept" if term == INTERCEPT else term for term in terms], False)


def _is_positive_definite(matrix: Floats) -> bool:
    scale = np.sqrt(np.abs(np.diag(matrix)))
    return bool(scale.all() and np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > 1e-12)


def _caution(units: int, is_adjusted: bool) -> str | None:
    found = []
    if not is_adjusted:
        found.append(
            "the units' estimates vary less than their noise in some direction, so that noise is "
            "not taken out. The sd() terms are too large, and so are the classical standard errors."
        )
    if units < FEW_UNITS:
        found.append(f"Its standard errors rest on only {units} units.")
    text = " ".join(found)
    return text[:1].lower() + text[1:] or None


def _fit(problem: Problem, kind: Covariance) -> PanelFit:
    model, panel = Regression(problem), problem.panel
    units, b, noise = unit_fits(panel, model.x, less_offset(panel))
    if len(units) < 2:
        detail = f"fewer than 2 units have over {model.k} rows in which every regressor varies"
        raise Failed(Failure(Reason.NOT_IDENTIFIED, detail=detail))
    to_terms, centred = model.basis.to_terms, b - b.mean(axis=0)
    raw = centred[:, :, None] * centred[:, None, :] * len(units) / (len(units) - 1)
    is_adjusted = _is_positive_definite((raw - noise).mean(axis=0))
    terms = raw - noise if is_adjusted else raw  # Omega is their mean
    omega = terms.mean(axis=0)

    weights = invert(omega + noise)
    bread = inverse(weights.sum(axis=0))
    beta = bread @ np.einsum("ijm,im->j", weights, b)
    if not np.isfinite(beta).all():
        raise Failed(Failure(Reason.NOT_IDENTIFIED, detail="the units fit without any error"))
    unit_scores = np.einsum("ijm,im->ji", weights, b - beta)

    # The standard deviations are averages over units too, and have their own equations.
    variances = np.einsum("jm,imn,jn->ij", to_terms, terms, to_terms, optimize=True)
    sd = np.sqrt(variances.mean(axis=0))
    in_sd = ((variances - sd**2) / (2 * sd * len(units))).T
    scores = Scores(np.vstack([unit_scores, in_sd]), panel.unit_start[units], whole_units=True)
    vcov = covariance(
        kind,
        panel,
        bread=linalg.block_diag(bread, np.eye(model.k) if kind.is_robust else in_sd @ in_sd.T),
        scores=lambda: replace(scores, coefficients=np.array([model.k])),
    )
    predicted = np.full((model.k, panel.n_units), np.nan)
    predicted[:, units] = to_terms @ (beta[:, None] + omega @ unit_scores)
    fit = PanelFit(
        model.terms + _sd_names(model.terms),
        np.r_[beta, sd],
        vcov,
        used=np.flatnonzero(np.isin(panel.unit, units)),
        by_unit=dict(zip(model.terms, predicted, strict=True)),
        caution=_caution(len(units), is_adjusted),
    )
    return model.reported(fit)


def estimate(problem: Problem) -> Estimates:
    """Return the mean coefficients and their standard deviations over units."""
    terms, kind = pooled_names(problem.panel), usual_kind(problem)
    names = terms + _sd_names(terms)
    return each_panel(problem, partial(_fit, kind=kind), names=names, kind=kind, within_units=True)


def _objection(setting: Setting, options: Options) -> str | None:
    if not setting.family.linear:
        return "it is for the gaussian family. RP has random slopes in any."
    if setting.outcome_lags:
        return "each unit's own regression needs strictly exogenous regressors: no lagged outcome."
    if setting.units * len(pooled_names(setting.panel)) ** 2 > MAX_ENTRIES:
        return f"it takes at most {MAX_ENTRIES:,} units times the square of the coefficients."
    return None


SWAMY = Estimator(
    "linear model with random coefficients, feasible GLS",
    estimate,
    objection=_objection,
    cost=30,
    solvers=False,
    kind=Effects.RANDOM,
    unit_slopes=True,
    own_names=r"Intercept|sd\(.*\)",
    unused_rows="no regression of its own",
    takes=Feature.OFFSET | Feature.NESTED_CLUSTERS,
)
