"""The root of the adjusted score, and its sandwich."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hospido_mc.core.panel import group_sums
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.by_unit import unit_scores
from hospido_mc.estimators.description import Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed.effect_rules import AtEffects
from hospido_mc.estimators.fixed.one_index import shared_mle
from hospido_mc.estimators.fixed.profile_score.adjusted import (
    MAX_LISTED_ROWS,
    MAX_SEQUENCES,
    PART_ROWS,
    TILED_PART_ROWS,
    AdjustedScore,
    Way,
    is_tiled,
)
from hospido_mc.estimators.fixed.profile_score.adjusted_margins import adjusted_margins
from hospido_mc.estimators.fixed.profile_score.closed import has_closed_form
from hospido_mc.estimators.fixed.profile_score.root import solve
from hospido_mc.estimators.fixed.profile_score.tiled.tile import can_tile
from hospido_mc.estimators.fixed.redraw import about_redrawing
from hospido_mc.estimators.fixed.reporting import summarise
from hospido_mc.estimators.parts import in_parts
from hospido_mc.failures import Failure, Reason, succeeded
from hospido_mc.inference.covariance import Covariance, covariance
from hospido_mc.likelihood.separation import splits_into_cells
from hospido_mc.options import Option
from hospido_mc.solvers.roots import Root

OPTIONS = {
    "method": Option("choice", "auto", tuple(way.value for way in Way)),
    "draws": Option("integer", low=1, high=10**4),
    "control_variate": Option("flag", True, late=True),
    "max_sequences": Option("integer", 256, low=0, high=MAX_SEQUENCES),
    "normalised": Option("flag", False),
    "keep_rootless": Option("flag", False, late=True),
}

SLOW_ROWS = 1_000_000  # over the order: a probit's fit then takes 5 to 30 s
UNTILED_COST = 10  # relative to that in tiles

_NOT_FALLING = (
    "the adjusted score does not fall in every direction at this root, as it would at a maximum, "
    "so the sandwich gives no standard errors. Do not rely on the estimates: the panel holds too "
    "little information for this model. Try one with fewer terms or unit slopes."
)
_ROOTLESS = (
    "the adjusted score has no root, so the sandwich gives no standard errors, and the intervals "
    "are unbounded. Try AB."
)


def estimate(problem: Problem, order: int, **options: Any) -> Estimates:
    """Find the root of the adjusted score that is reached from the MLE."""
    is_lean = is_tiled(problem.panel, problem.family, options)
    rows = TILED_PART_ROWS if is_lean else PART_ROWS
    return in_parts(problem, rows, partial(_estimate, order=order, options=options))


def _estimate(problem: Problem, order: int, options: Options) -> Estimates:
    sample, mle = shared_mle(problem)
    score = AdjustedScore(problem, sample, order, options)
    theta, failure, rootless = mle.theta, mle.failure, np.zeros(len(mle.theta), dtype=bool)
    if score.closed:
        theta, failure, rootless = score.closed.start(mle, options["keep_rootless"])
    start = Root(theta, mle.iterations, failure)
    root, (by_unit, bread, is_maximum, _) = solve(
        score, start, mle.information, problem.solver, only=~rootless
    )
    theta, failure, iterations = root.theta, root.failure, root.iterations
    vcov = covariance(
        Covariance.SANDWICH, problem.panel, bread=bread, scores=lambda: unit_scores(sample, by_unit)
    )
    if score.closed:
        failure = failure.copy()
        failure[succeeded(failure) & ~is_maximum & ~rootless] = Failure(Reason.NO_ROOT)
    no_loglik = np.full(len(theta), np.nan)
    solution = replace(mle, theta=theta, failure=failure, iterations=iterations, value=no_loglik)
    vcov[rootless] = np.nan
    adjustment = score.describe(with_share=True)
    adjustment[rootless] = "closed form, no root"
    cautions = np.full(len(theta), None, dtype=object)
    cautions[~is_maximum], cautions[rootless] = _NOT_FALLING, _ROOTLESS
    interval = None
    if options["keep_rootless"]:
        interval = np.full((*theta.shape, 2), np.nan)
        interval[rootless] = -np.inf, np.inf
    return replace(
        summarise(problem, sample, solution, vcov),
        interval=interval,
        covariance=Covariance.SANDWICH,
        computed=score.describe(with_share=False),
        details={"adjustment": adjustment},
        cautions=cautions,
    )


def _objection(setting: Setting, options: Options) -> str | None:
    family, lags = setting.family, setting.outcome_lags
    if objection := about_redrawing(setting):
        return objection
    is_autoregression = list(lags.values()) == [1] and options["method"] in (Way.AUTO, Way.CLOSED)
    if options["keep_rootless"] and not (
        is_autoregression and has_closed_form(family, setting.cell_effects, setting.panel)
    ):
        return "keep_rootless is for the closed form of the gaussian first-order autoregression."
    if options["method"] == Way.CLOSED and not has_closed_form(
        family, setting.cell_effects, setting.panel
    ):
        return "this model has no closed form. Use method auto."
    if options["method"] == Way.EXACT:
        if not family.outcomes or set(lags.values()) - {1}:
            return "method exact needs a finite set of outcomes and at most the first lag."
        return _too_long_to_list(setting, family.outcomes)
    return None


def _too_long_to_list(setting: Setting, outcomes: int) -> str | None:
    """Refuse the exact method if it could pass its limits, were every unit informative."""
    panel = setting.panel
    sizes = np.diff(panel.unit_start)
    if splits_into_cells(panel.z) and not setting.outcome_lags:
        ones = group_sums(panel.z[0], panel.unit_start)
        sizes = np.concatenate([ones, sizes - ones])
    sequences = float(outcomes) ** np.minimum(sizes, 99)
    rows = (sequences * sizes).sum() * setting.units / panel.n_units
    if sequences.max() > MAX_SEQUENCES or (setting.drawn and rows > MAX_LISTED_ROWS):
        return (
            f"method exact lists at most {MAX_SEQUENCES:,} sequences per unit and "
            f"{MAX_LISTED_ROWS:,} rows in all. Use auto."
        )
    return None


def _too_slow(setting: Setting, order: int) -> bool:
    family, panel = setting.family, setting.panel
    is_closed = has_closed_form(family, setting.cell_effects, panel)
    cost = family.cost * order * (1 if can_tile(panel, family) else UNTILED_COST)
    return not is_closed and panel.n_rows * cost > SLOW_ROWS


PS1, PS2, PS3 = (
    Estimator(
        f"profile score adjusted to order {order}",
        partial(estimate, order=order),
        OPTIONS,
        _objection,
        cost=80 * order,
        solvers=False,
        revision=2,
        corrects_mle=True,
        margins=AtEffects(partial(adjusted_margins, order=order)),
        takes=Feature.BY_UNIT,
        too_slow=partial(_too_slow, order=order),
    )
    for order in (1, 2, 3)
)
