"""Unit effects for a calibration that are spread like the true ones, and not like their estimates.

An estimated effect is the true one plus noise, and is infinite if the unit's outcome never varied.
Panels that are drawn from the estimates therefore have too few informative units, and too much
heterogeneity. Instead, the effects are given a working model,

    alpha_i ~ normal(w_i'gamma, sd^2),

where w_i has the unit's means of the regressors and its initial outcomes. Gamma and sd maximise
the marginal likelihood at the true coefficients, by EM. Each effect is then drawn once from its
posterior, given the unit's own outcomes. If the model is right, the draws have the true effects'
joint distribution with the regressors; posterior means would be too close together. If it is
wrong, the unit's own outcomes still prevail as its periods grow in number.
"""

from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.derivatives import IN_INDEX, VALUE
from hospido_mc.core.panel import Panel, group_sums, is_nested
from hospido_mc.likelihood.point import Point
from hospido_mc.prediction.group_effects import group_effects, source_levels
from hospido_mc.prediction.index import common_part, effects_by_row

NODES = np.linspace(-6, 6, 37)  # of each unit's grid, in posterior standard deviations
MOST_GRIDS, STEPS_PER_GRID = 30, 20
SETTLED = 0.01  # a move of every posterior mean and spread below this share of the spread
MOST_SHRINKAGE = 3  # of a grid at a time: a coarse one cannot tell how narrow a posterior is


class Posterior(NamedTuple):
    """The posterior distribution of each unit's effect, on a grid of its own."""

    grid: Floats  # (units, nodes)
    mass: Floats  # (units, nodes)

    def moments(self) -> tuple[Floats, Floats]:
        """Return each unit's posterior mean and variance."""
        mean = (self.mass * self.grid).sum(axis=1)
        return mean, (self.mass * (self.grid - mean[:, None]) ** 2).sum(axis=1)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw one effect for each unit, anywhere in the interval around a node."""
        units = len(self.grid)
        node = (self.mass.cumsum(axis=1)[:, :-1] < rng.random((units, 1))).sum(axis=1)
        width = self.grid[:, 1] - self.grid[:, 0]
        return self.grid[np.arange(units), node] + width * rng.uniform(-0.5, 0.5, units)


def why_not_drawn(panel: Panel) -> str | None:
    """Say why the effects cannot be drawn from the working model, or return None if they can.

    That model is for intercepts whose differences between units have a meaning.
    """
    if panel.z_names:
        return "the model has unit slopes"
    if not all(is_nested(panel.time - panel.time.min(), codes) for codes in panel.groups.values()):
        return "the model has further effects other than the periods'"
    return None


@np.errstate(all="ignore")  # infinite effects are expected, and a far node's density underflows
def draw_effects(point: Point, seed: int) -> Floats:
    """Draw the effects, and return their part of each row's index.

    It is NaN in a period whose own effect is infinite.
    """
    panel = point.sample.source
    further = further_effects(point)
    usable = np.isfinite(further)
    posterior = _fit_posterior(point, further, usable)
    effects = np.full(panel.n_rows, np.nan)
    drawn = posterior.draw(np.random.default_rng(seed))
    effects[usable] = drawn[panel.where(usable).unit] + further[usable]
    return effects


def further_effects(point: Point) -> Floats:
    """Return the part of each row's index that the effects other than the units' make up."""
    if not point.sample.source.groups:
        return np.zeros(point.sample.source.n_rows)
    return group_effects(point).at(source_levels(point.sample))[0]


def _fit_posterior(point: Point, further: Floats, usable: Mask) -> Posterior:
    """Fit the posterior by EM on fixed grids, which then move to where the posteriors lie."""
    panel = point.sample.source.where(usable)
    rest = (common_part(point) + further)[usable]
    predictors = _predictors(panel, further[usable])
    centre = _estimated((effects_by_row(point) - further)[usable], panel)
    scale = point.sample.family.index_scale(point.theta[0, point.sample.k :])
    prior_mean, prior_variance = np.full(len(centre), centre.mean()), centre.var() + scale**2
    spread = np.full(len(centre), np.sqrt(prior_variance))
    for _ in range(MOST_GRIDS):
        grid = centre[:, None] + spread[:, None] * NODES
        likelihood = _log_likelihood(point, panel, rest, grid)
        for _ in range(STEPS_PER_GRID):
            log_mass = likelihood - (grid - prior_mean[:, None]) ** 2 / (2 * prior_variance)
            mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
            posterior = Posterior(grid, mass / mass.sum(axis=1, keepdims=True))
            mean, variance = posterior.moments()
            prior_mean = predictors @ (predictors.T @ mean)
            prior_variance = np.mean((mean - prior_mean) ** 2 + variance)
        narrower = np.maximum(np.sqrt(variance), spread / MOST_SHRINKAGE)
        if (np.maximum(np.abs(mean - centre), np.abs(narrower - spread)) < SETTLED * spread).all():
            break
        centre, spread = mean, narrower
    return posterior


def _estimated(by_row: Floats, panel: Panel) -> Floats:
    """Return each unit's estimated effect, with the others' median in place of an infinite one."""
    effects = by_row[panel.unit_start[:-1]]
    finite = np.isfinite(effects)
    return np.where(finite, effects, np.median(effects[finite]))


def _predictors(panel: Panel, further: Floats) -> Floats:
    """Return an orthonormal basis of what an effect's mean may depend on, (units, m).

    A lagged outcome enters by its first value: the later ones are outcomes of the effect.
    """
    start, sizes = panel.unit_start, np.diff(panel.unit_start)
    exogenous = [further] if panel.offset is None else [further, panel.offset]
    columns: list[Floats] = [np.ones(panel.n_units)]
    for name, values in panel.terms.items():
        if name in panel.outcome_lags:
            columns.append(values[start[:-1]])
        else:
            exogenous.append(values)
    columns += [group_sums(values, start) / sizes for values in exogenous]
    scaled = np.column_stack([each / np.abs(each).max() for each in columns if each.any()])
    basis, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
    return basis[:, lengths > 1e-10 * lengths[0]]


def _log_likelihood(point: Point, panel: Panel, rest: Floats, grid: Floats) -> Floats:
    """Return each unit's log likelihood at its nodes. `rest` is the index without the effect."""
    family = point.sample.family
    y = family.encode(panel)
    phi = np.repeat(point.theta[:, point.sample.k :].T, panel.n_rows, axis=1)
    by_node = [
        group_sums(
            family.evaluate(y, rest + at[panel.unit], phi)[IN_INDEX, VALUE], panel.unit_start
        )
        for at in grid.T
    ]
    values = np.column_stack(by_node)
    return np.where(np.isfinite(values), values, -np.inf)
