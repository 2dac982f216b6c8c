"""A joint model whose indices have random terms: what they are, where to start, what to report."""

from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import Setting
from hospido_mc.estimators.per_panel import PanelFit
from hospido_mc.estimators.random.integral import integral_covariance
from hospido_mc.estimators.several.mle import joint_family
from hospido_mc.failures import Failed, Reason
from hospido_mc.families.core.joint import Index, Joint
from hospido_mc.inference.covariance import delta_method
from hospido_mc.integration.random_terms import RandomTerms
from hospido_mc.likelihood.joint_likelihood import find_maximum
from hospido_mc.likelihood.joint_model import all_names, joint_model
from hospido_mc.solvers.common import Maximum

PERFECT = 0.9993  # a correlation beyond this is at the edge of its range


def with_mean_slopes(panel: Panel) -> Panel:
    """The panel in which the variables with unit slopes are regressors too."""
    terms = panel.terms
    x = np.array(list(terms.values())).reshape(len(terms), panel.n_rows)
    return replace(panel, x=x, x_names=tuple(terms), z=panel.z[:0], z_names=())


def reported_names(problem: Problem, correlated: bool = False) -> tuple[str, ...]:
    """Of all the parameters that a fit may report."""
    family, panel = joint_family(problem), problem.panel
    common = all_names(family, with_mean_slopes(panel), with_effects=False)
    return common + RandomTerms.of(family, panel, correlated).spread.names


def about_single_rows(setting: Setting) -> str | None:
    """An objection if no unit has two rows, unless the outcomes are counts, whose dispersion shows
    their effects."""
    assert isinstance(setting.family, Joint)
    alone = [index.alone.family for index in setting.family.indices(setting.panel) if index.alone]
    if setting.periods < 2 and any(family.outcomes or family.has_units for family in alone):
        return "with one row a unit, its effects cannot be told from the errors. Use pooled."
    return None


class MixedModel:
    """One panel. The parameters are those of the pooled model, and then Gamma's free entries."""

    def __init__(self, problem: Problem, correlated: bool = False) -> None:
        self.problem, family = problem, joint_family(problem)
        self.pooled = joint_model(family, with_mean_slopes(problem.panel), with_effects=False)
        self.terms = RandomTerms.of(family, problem.panel, correlated)
        self.names = self.pooled.names + self.terms.spread.names
        self.indices = family.indices(self.pooled.panel)
        pairs = zip(self.indices, self.pooled.parts, strict=True)
        scales = np.array([_scale(index, part.phi) for index, part in pairs])
        # The change in each random term that moves its index by about that index's scale.
        self.scale = scales[self.terms.index] / np.sqrt((self.terms.z**2).mean(axis=1) + 1e-300)
        own, rows = len(self.pooled.names), self.terms.spread.entries[0]
        self.metric = np.diag(np.r_[np.zeros(own), problem.panel.n_rows / self.scale[rows] ** 2])
        self.metric[:own, :own] = self.pooled.metric

    def split(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """x'beta for each index, (indices, rows); phi; and Gamma."""
        pooled = self.pooled
        *coefficients, phi, gamma = np.split(theta, [*pooled.bounds[1:], len(pooled.names)])
        linear = [own @ part.x for own, part in zip(coefficients, pooled.parts, strict=True)]
        return np.array(linear), phi, self.terms.spread.factor(gamma)

    def start(self) -> Floats:
        """Independent random terms of a moderate size, and the pooled fit. That is passed over if
        it has ancillary parameters, which stand in for the effects and can be far out."""
        theta = self.pooled.start
        try:
            pooled = find_maximum(self.pooled, self.problem.solver)
            if not self.pooled.family.ancillary:
                theta = pooled.theta
        except Failed as error:
            if error.failure.reason is Reason.SEPARATION:  # random terms would not cure it
                raise
        sharing = np.bincount(self.terms.index)[self.terms.index]
        return np.r_[theta, np.diag(0.7 * self.scale / np.sqrt(sharing))[self.terms.spread.entries]]

    def natural(self, theta: Floats) -> Floats:
        """The parameters as reported."""
        pooled = self.pooled
        beta, phi, gamma = np.split(theta, [pooled.bounds[-1], len(pooled.names)])
        return np.r_[beta, pooled.family.natural(phi[None])[0][0], self.terms.spread.natural(gamma)]

    def as_fit(self, best: Maximum, scores: Floats) -> PanelFit:
        """From the maximum and the units' scores there. It raises `Failed` if that is none."""
        self.pooled.with_cause(best).checked()
        vcov = integral_covariance(self.problem, best, scores, int(self.pooled.bounds[-1]))
        theta, vcov = delta_method(self.natural, best.theta, vcov)
        # The delta method would call a perfect correlation certain. With no variance, it gets no
        # standard error, and the other estimates stand.
        is_correlation = np.arange(len(theta)) >= len(self.pooled.names) + len(self.terms.index)
        perfect = is_correlation & (np.abs(theta) > PERFECT)
        vcov[perfect], vcov[:, perfect] = 0, 0
        caution = None
        if perfect.any():
            caution = (
                f"{self.names[perfect.argmax()]} is at the edge of its range, and has no standard "
                "error. The data cannot tell these random terms apart."
            )
        fit = PanelFit(
            self.names, theta, vcov, loglik=best.value, iterations=best.iterations, caution=caution
        )
        return fit.mapped(self.pooled.to_terms(len(theta)))


def _scale(index: Index, phi: Floats) -> float:
    """Of an index, given the ancillary parameters of its equation alone."""
    if index.alone and index.alone.family.has_units:
        return index.alone.family.index_scale(phi)
    return 1.0
