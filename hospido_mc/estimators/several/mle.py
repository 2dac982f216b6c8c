"""Maximum likelihood with several indices: with an effect for each unit and index, or pooled."""

from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import INTERCEPT
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.per_panel import PanelFit, each_panel
from hospido_mc.estimators.several.likelihood import JointMaximum, find_maximum
from hospido_mc.estimators.several.model import all_names, joint_model
from hospido_mc.families.core.joint import FAR, Joint
from hospido_mc.inference.covariance import Covariance, covariance, to_natural
from hospido_mc.inference.scores import Scores


def joint_family(problem: Problem) -> Joint:
    """The problem's family."""
    assert isinstance(problem.family, Joint)
    return problem.family


def maximum_of(problem: Problem, with_effects: bool = True) -> JointMaximum:
    """For a problem with one panel."""
    model = joint_model(joint_family(problem), problem.panel, with_effects)
    return find_maximum(model, problem.solver)


def scores_of(best: JointMaximum, values: Floats) -> Scores:
    """One term for each of the model's rows."""
    model = best.model
    return Scores(values, model.rows, absorbed=model.has_effects, coefficients=model.bounds[-1:])


def as_fit(best: JointMaximum, kind: Covariance) -> PanelFit:
    """The estimates as they are reported."""
    model = best.model
    vcov = covariance(
        kind,
        model.panel,
        bread=best.bread,
        scores=lambda: scores_of(best, best.likelihood.profile_scores(best.theta, best.alpha)),
    )
    (theta,), (vcov,) = to_natural(model.family, best.theta[None], vcov[None])
    fit = PanelFit(
        model.names,
        theta,
        vcov,
        loglik=best.loglik,
        iterations=best.iterations,
        used=model.rows,
        by_unit=unit_effects(best) if model.has_effects else {},
    )
    return fit.mapped(model.to_terms(len(theta)))


def unit_effects(best: JointMaximum) -> dict[str, Floats]:
    """Each index's intercepts in the user's own variables, each (units,).

    They are infinite where an outcome never varies, and NaN where nothing is known of them.
    """
    model, effects = best.model, {}
    indices, coefficients = (
        model.family.indices(model.panel),
        np.split(best.theta, model.bounds[1:]),
    )
    for j, (index, part) in enumerate(zip(indices, model.parts, strict=True)):
        if part.means is not None:
            limit = np.where(part.alpha == 0, np.nan, np.copysign(np.inf, part.alpha))
            own = part.alpha.copy()
            own[model.units] = best.alpha[j]
            finite = np.isin(np.arange(len(own)), model.units) & (np.abs(part.alpha) != FAR)
            effects[index.name(INTERCEPT)] = np.where(
                finite, own - coefficients[j] @ part.means, limit
            )
    if model.family.relative:
        base = effects.pop(next(iter(effects)))
        return {name: own - base for name, own in effects.items()}
    return effects


def _fit(problem: Problem, with_effects: bool, kind: Covariance) -> PanelFit:
    return as_fit(maximum_of(problem, with_effects), kind)


def estimate(problem: Problem, with_effects: bool = True) -> Estimates:
    """The maximum in all the parameters together."""
    default = problem.family.default_vcov if with_effects else Covariance.CLUSTER
    kind, names = (
        problem.covariance(default),
        all_names(joint_family(problem), problem.panel, with_effects),
    )
    return each_panel(
        problem, partial(_fit, with_effects=with_effects, kind=kind), names=names, kind=kind
    )
