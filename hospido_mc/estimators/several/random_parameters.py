"""RP with several indices: correlated intercepts, and any slopes, by simulated likelihood."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Options, Setting
from hospido_mc.estimators.per_panel import PanelFit, each_panel
from hospido_mc.estimators.random.accuracy import about_draws
from hospido_mc.estimators.random.draws import UnitDraws, for_checking
from hospido_mc.estimators.several.integral import JointIntegral
from hospido_mc.estimators.several.random_terms import (
    MixedModel,
    RandomTerms,
    about_single_rows,
    reported_names,
)
from hospido_mc.families.core.joint import Joint
from hospido_mc.inference.covariance import Covariance
from hospido_mc.solvers.common import maximise_one

MAX_TERMS = 20
ROUGH_DRAWS, ROUGH_STEPS = 40, 20  # on the way to the maximum


class JointSimulation(JointIntegral):
    """The points are each unit's draws."""

    def __init__(self, model: MixedModel, options: Options, seed: tuple[int, ...]) -> None:
        super().__init__(model, options["draws"])
        q, problem = len(model.terms.index), model.problem
        self.draws = UnitDraws(options, seed, dimensions=q, units=problem.panel.n_units)

    def points(self, units: slice) -> tuple[Floats, Floats]:
        v = self.draws.of(units.start, units.stop)
        return v, np.full(v.shape[1:], -np.log(self.count))


def _fit(problem: Problem, options: Options) -> PanelFit:
    model = MixedModel(problem, options["correlated"])
    maximise = partial(maximise_one, metric=model.metric, names=model.names)
    theta, steps, seed = model.start(), 0, problem.seeds[0]
    if options["draws"] > 3 * ROUGH_DRAWS:  # the first steps need few draws
        rough = JointSimulation(model, {**options, "draws": ROUGH_DRAWS}, seed)
        near = maximise(rough, theta, solver=replace(problem.solver, max_iterations=ROUGH_STEPS))
        if not near.failure:
            theta, steps = near.theta, near.iterations
    integral = JointSimulation(model, options, seed)
    best = maximise(integral, theta, solver=problem.solver)
    fit = model.as_fit(replace(best, iterations=steps + best.iterations), integral.scores)
    if not problem.is_checked:
        return fit
    finer = JointSimulation(model, *for_checking(options, seed))
    return fit.with_caution(about_draws(finer, best, options["draws"]))


def estimate(problem: Problem, **options: Any) -> Estimates:
    """The maximum of the simulated likelihood."""
    names = reported_names(problem, options["correlated"])
    kind = problem.covariance(Covariance.OBSERVED)
    return each_panel(problem, partial(_fit, options=options), names=names, kind=kind)


def objection(setting: Setting, options: Options) -> str | None:
    """What RP has for one index only, and its limit."""
    assert isinstance(setting.family, Joint)
    if options["ar1"]:
        return "with several indices, a unit's random terms are constant. Leave out ar1."
    if options["covariates"]:
        return (
            "with several indices it takes no covariates. Write them as regressors, and as "
            "products with the variables that have random slopes."
        )
    q = len(RandomTerms.of(setting.family, setting.panel).index)
    if q > MAX_TERMS:
        return f"with several indices it takes at most {MAX_TERMS} random terms, and here are {q}."
    return about_single_rows(setting)
