"""The fixed-effects maximum likelihood estimator, from which the corrections start."""

from dataclasses import replace

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.fixed.effect_rules import AtEffects
from hospido_mc.estimators.fixed.fitted_model import FittedModel
from hospido_mc.estimators.fixed.one_index import OneIndexFit, shared_mle
from hospido_mc.estimators.likelihood_ratio import with_ratio_tests
from hospido_mc.margins.estimated_effects import margins_at


def fit_model(problem: Problem) -> FittedModel:
    """Return the problem's model at its maximum, which is found once for all its estimators."""
    # The problem will hold the model, so a reference back to it would keep both in memory.
    copy = replace(problem)
    if not problem.family.multi_index:
        return OneIndexFit.of(copy, *shared_mle(problem))
    from hospido_mc.estimators.fixed.multi_index import MultiIndexFit  # few models need it

    return problem.shared("multi-index maximum", lambda: MultiIndexFit.of(copy))


def estimate(problem: Problem) -> Estimates:
    """Maximise the likelihood in the common parameters and the effects together."""
    model = fit_model(problem)
    return with_ratio_tests(problem, model.estimates(), model.likelihood_fall)


MLE = Estimator(
    "maximum likelihood with unit effects",
    estimate,
    cost=1,
    fits_multi_index=True,
    margins=AtEffects(lambda request, point: margins_at(point, request.moves)),
    takes=Feature.BY_ROW | Feature.FURTHER_EFFECTS,
    likelihood_ratio=True,
)
