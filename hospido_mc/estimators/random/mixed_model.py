"""A pooled model with random terms added, as RE, CRE and RP fit it: start values and reporting."""

from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import Setting
from hospido_mc.estimators.per_panel import PanelFit
from hospido_mc.estimators.random.pooled_model import PooledModel, fit_at
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.families import Family
from hospido_mc.families.core.joint import indices_of
from hospido_mc.inference.scores import Scores
from hospido_mc.integration.random_terms import RandomTerms
from hospido_mc.solvers.common import Maximum

FIRST_SPREAD = 0.7  # of the random terms in an index, as a share of its scale
PERFECT = 0.9993  # a correlation beyond this is at the edge of its range


def start_values(model: PooledModel, terms: RandomTerms) -> Floats:
    """Return the model's start values, and Gamma's for independent terms of a moderate size.

    It fails if no unit's category changes, since the random intercept is then infinite.
    """
    panel = model.panel
    has_repeats = panel.n_rows > panel.n_units
    if model.family.outcomes and has_repeats and panel.is_constant_in_units(panel.y):
        detail = "grows without limit, since no unit's outcome varies"
        raise Failed(Failure(Reason.BOUNDARY, terms.spread.names[:1], detail))
    in_same_index = np.bincount(terms.index)[terms.index]
    sd = FIRST_SPREAD * terms.scale(model.scales) / np.sqrt(in_same_index)
    return np.r_[model.start_with_effects(), np.diag(sd)[terms.spread.entries]]


def mixed_fit(
    problem: Problem,
    model: PooledModel,
    terms: RandomTerms,
    best: Maximum,
    scores: Floats,
    autocorrelations: tuple[str, ...] = (),
) -> PanelFit:
    """Return the fit at an integral's maximum, or raise its failure.

    Args:
        scores: The scores of the problem's units at the maximum, (parameters, units).
        autocorrelations: The names of any parameters that follow Gamma's entries.
    """
    spread, names = terms.spread, model.names + terms.spread.names + autocorrelations
    gamma = slice(len(model.names), len(model.names) + len(spread.names))

    def natural(theta: Floats) -> Floats:
        spreads = spread.natural(theta[gamma], near=best.theta[gamma])
        return np.concatenate([model.natural(theta), spreads, np.sin(theta[gamma.stop :])])

    by_unit, best = Scores.by_unit(problem.panel, scores), model.checked(best)
    fit = fit_at(problem, best, by_unit, names, natural, coefficients=model.k)
    correlations = np.arange(gamma.start + len(spread.terms), gamma.stop)
    perfect = correlations[np.abs(fit.theta[correlations]) > PERFECT]
    if len(perfect):
        # The delta method would call a perfect correlation certain. With no variance, it gets no
        # standard error, and the other estimates stand.
        fit.vcov[perfect], fit.vcov[:, perfect] = 0, 0
        caution = (
            f"{names[perfect[0]]} is at the edge of its range, and has no standard error. The "
            "data cannot tell these random terms apart."
        )
        fit = replace(fit, caution=caution)
    return model.reported(fit)


def needs_residuals(family: Family) -> bool:
    """Return True if a panel must be checked for effects and regressors that fit it exactly."""
    return bool(family.spread_power) and not family.multi_index


def about_single_rows(setting: Setting) -> str | None:
    """Return an objection if no unit has two rows, and an effect would then look like an error.

    That is so for categories and for outcomes with a free variance. The effects of counts and
    durations show in their dispersion.
    """
    indices = indices_of(setting.family, setting.panel)
    alone = [index.alone.family for index in indices if index.alone]
    if setting.periods < 2 and any(family.outcomes or family.has_units for family in alone):
        return "with one row a unit, its effects cannot be told from the errors. Use pooled."
    return None
