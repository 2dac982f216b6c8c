"""Maximum likelihood with several indices: with an effect for each unit and index, or pooled."""

from functools import partial

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.per_panel import PanelFit, each_panel
from hospido_mc.families.core.joint import Joint
from hospido_mc.inference.covariance import Covariance, covariance, to_natural
from hospido_mc.inference.scores import joint_scores
from hospido_mc.likelihood.joint_likelihood import JointMaximum, find_maximum, unit_effects
from hospido_mc.likelihood.joint_model import all_names, joint_model


def joint_family(problem: Problem) -> Joint:
    """The problem's family."""
    assert isinstance(problem.family, Joint)
    return problem.family


def maximum_of(problem: Problem, with_effects: bool = True) -> JointMaximum:
    """For a problem with one panel."""
    model = joint_model(joint_family(problem), problem.panel, with_effects)
    return find_maximum(model, problem.solver)


def as_fit(best: JointMaximum, kind: Covariance) -> PanelFit:
    """The estimates as they are reported."""
    model = best.model
    vcov = covariance(
        kind,
        model.panel,
        bread=best.bread,
        scores=lambda: joint_scores(best, best.likelihood.profile_scores(best.theta, best.alpha)),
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
