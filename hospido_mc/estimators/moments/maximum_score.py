"""Manski's (1987) maximum score for binary outcomes, which assumes no distribution of the errors.

Where a unit's outcome differs between two periods, the one is likelier in that with the higher
index. The estimate is the direction that orders the most such pairs rightly. It converges at the
rate n^(1/3) and is not normal, so the bootstrap fails; intervals come from subsamples of units.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel, ranges, run_start
from hospido_mc.estimators.base import OF_ZERO, Estimates, Problem
from hospido_mc.estimators.by_unit import row_weights
from hospido_mc.estimators.description import Effects, Estimand, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature
from hospido_mc.estimators.per_panel import PanelFit, attempts, gather
from hospido_mc.failures import Failed, Failure, Reason
from hospido_mc.inference.covariance import Covariance
from hospido_mc.likelihood.basis import Basis
from hospido_mc.likelihood.orthogonal import independent, kept_names
from hospido_mc.options import Option

MAX_TERMS, MAX_PAIRS = 8, 5 * 10**6
FEWEST_VALUES = 20  # of a regressor's changes, for it to count as continuous
PATIENCE = 10  # circles without a gain that end a search, for each term past the second
STARTS = 4
DEVIATIONS = "deviations"


class Pairs(NamedTuple):
    """The pairs of a unit's rows whose outcomes differ, with x at the one less x at the zero."""

    x: Floats  # (k, pairs)
    weight: Floats

    def score(self, beta: Floats) -> float:
        """Return the weight of the pairs that beta orders rightly, less that of the others."""
        return float(self.weight @ np.sign(beta @ self.x))

    def best_on_circle(self, u: Floats, v: Floats) -> Floats:
        """Return the middle of the best arc of the circle through orthonormal vectors u and v."""
        along, across = u @ self.x, v @ self.x
        # A pair is right for half a turn, which begins a quarter turn before its own angle.
        begins = (np.arctan2(across, along) - np.pi / 2) % (2 * np.pi)
        weight = np.where((along != 0) | (across != 0), self.weight, 0)
        gain = np.where(begins < np.pi, 2 * weight, -2 * weight)
        order = np.argsort(begins % np.pi)
        angles, score = begins[order] % np.pi, np.cumsum(gain[order]) - gain.sum() / 2
        widths = np.diff(angles, append=angles[0] + np.pi)
        # The other half of the circle has the opposite scores.
        height = np.where(widths > 1e-12, np.abs(score), -1)
        arc = np.argmax(np.where(height >= height.max() - 1e-9, widths, -1))
        angle = angles[arc] + widths[arc] / 2 + (np.pi if score[arc] < 0 else 0)
        return np.cos(angle) * u + np.sin(angle) * v

    def best(self, rng: np.random.Generator) -> Floats:
        """Return the best direction: exactly for two terms, else by climbs along random circles."""
        k = len(self.x)
        if k == 2:
            return self.best_on_circle(*np.eye(2))
        linear = np.linalg.lstsq(self.x.T, np.ones(len(self.weight)))[0]
        starts = [linear + 1e-9 * rng.normal(size=k), *rng.normal(size=(STARTS - 1, k))]
        return max((self._climb(start, rng) for start in starts), key=self.score)

    def _climb(self, start: Floats, rng: np.random.Generator) -> Floats:
        beta, misses = start / np.linalg.norm(start), 0
        score = self.score(beta)
        while misses < PATIENCE * (len(beta) - 2):
            turn = rng.normal(size=len(beta))
            turn -= (turn @ beta) * beta
            beta = self.best_on_circle(beta, turn / np.linalg.norm(turn))
            reached = self.score(beta)
            misses = 0 if reached > score + 1e-9 else misses + 1
            score = max(score, reached)
        return beta


def _switches(panel: Panel) -> tuple[Integers, Integers]:
    """Return the row with the one and the row with the zero of each pair, unit by unit."""
    first, rows = panel.unit_start[panel.unit], np.arange(panel.n_rows)
    s, t = np.repeat(rows, rows - first), ranges(first, rows - first)
    differ = panel.y[s] != panel.y[t]
    s, t, rises = s[differ], t[differ], (panel.y[s] > panel.y[t])[differ]
    return np.where(rises, s, t), np.where(rises, t, s)


def _fit(problem: Problem, draws: int) -> PanelFit:
    panel, (one, zero) = problem.panel, _switches(problem.panel)
    if not len(one):
        raise Failed(Reason.NO_INFORMATION)
    x = panel.x[:, one] - panel.x[:, zero]
    keep = independent(x, panel.x)
    x, names = x[keep], kept_names(panel.x_names, keep)
    if len(x) < 2 or max(len(np.unique(each.astype(np.float32))) for each in x) < FEWEST_VALUES:
        detail = f"it needs two regressors that change, one of them by {FEWEST_VALUES} or more "
        raise Failed(Failure(Reason.NOT_IDENTIFIED, detail=detail + "different amounts"))
    basis = Basis.of(x)
    pairs = Pairs(basis.columns, row_weights(panel)[one])
    rng = np.random.default_rng(problem.seeds[0] if problem.seeds else 0)

    def direction(beta: Floats) -> Floats:
        in_terms = basis.to_terms @ beta
        return in_terms / np.linalg.norm(in_terms)

    best, start = pairs.best(rng), run_start(panel.unit[one])
    theta, units = direction(best), len(start) - 1
    right = pairs.weight @ (best @ pairs.x > 0) / pairs.weight.sum()
    if (best @ pairs.x >= 0).all():  # so do all directions in a cone, and in every subsample
        raise Failed(Failure(Reason.SEPARATION, detail="every pair of outcomes is predicted"))
    few = max(round(units ** (2 / 3)), 1)
    deviations = np.empty((draws, len(theta)))
    for draw in range(draws):
        chosen = rng.choice(units, few, replace=False)
        at = ranges(start[chosen], np.diff(start)[chosen])
        deviations[draw] = direction(Pairs(pairs.x[:, at], pairs.weight[at]).best(rng)) - theta
    deviations *= (few / units) ** (1 / 3)
    return PanelFit(
        names,
        theta,
        deviations.T @ deviations / draws,
        used=np.union1d(one, zero),
        details={"share_predicted": float(right), "subsample_units": few, DEVIATIONS: deviations},
    )


def estimate(problem: Problem, draws: int) -> Estimates:
    """Return the best direction, with symmetric intervals from the subsamples' deviations."""
    names, fits = problem.panel.x_names, attempts(problem, partial(_fit, draws=draws))
    found = gather(problem, fits, names=names, kind=Covariance.SUBSAMPLING)
    reach, p_values = np.full((2, *found.theta.shape), np.nan)
    for p, fit in enumerate(fits):
        if isinstance(fit, PanelFit):
            at, distance = [names.index(n) for n in fit.names], np.abs(fit.details[DEVIATIONS])
            reach[p, at] = np.quantile(distance, problem.level, axis=0, method="higher")
            p_values[p, at] = (1 + (distance >= np.abs(fit.theta)).sum(axis=0)) / (1 + draws)
    return replace(
        found,
        interval=np.clip(np.stack([found.theta - reach, found.theta + reach], axis=2), -1, 1),
        p_values={OF_ZERO: p_values},
        details={key: values for key, values in found.details.items() if key != DEVIATIONS},
    )


def _objection(setting: Setting, options: Options) -> str | None:
    if setting.family.outcomes != 2:
        return "it is for binary outcomes."
    if setting.slopes or setting.outcome_lags or len(setting.terms) < 2:
        return "it needs a static model with unit intercepts only, and two or more regressors."
    sizes = np.diff(setting.panel.unit_start)
    pairs = int(sizes @ (sizes - 1)) // 2 * setting.units // setting.panel.n_units
    if len(setting.terms) > MAX_TERMS or pairs > MAX_PAIRS:
        return (
            f"it takes at most {MAX_TERMS} regressors and {MAX_PAIRS:,} pairs of a unit's rows; "
            f"here are {len(setting.terms)} and {pairs:,}."
        )
    return None


MAX_SCORE = Estimator(
    "Manski's maximum score for binary outcomes",
    estimate,
    {"draws": Option("integer", 199, low=19, high=10**5)},
    _objection,
    cost=500,
    revision=2,
    solvers=False,
    kind=Effects.ELIMINATED,
    estimand=Estimand.DIRECTION,
    takes=Feature.UNIT_WEIGHTS,
    bootstraps=True,
)
