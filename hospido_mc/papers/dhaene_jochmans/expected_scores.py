"""The calculations of Dhaene and Jochmans (2011) that need no simulation: expected scores."""

import itertools

import numpy as np
from scipy import special

from hospido_mc.arrays import AnyArray, Floats, Integers
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.fixed.profile_score.adjusted import AdjustedScore
from hospido_mc.estimators.fixed.profile_score.refit import Refit
from hospido_mc.families import Family, get_family
from hospido_mc.fixed_effects.sample import prepare
from hospido_mc.panel import Panel

COUNTS = 150  # the sums over a count stop here; with means near 1 the rest is below 1e-12
ONLY = np.array([0])


def _panel(y: Integers, x: AnyArray, dynamic: bool = False) -> Panel:
    """One unit for each row of y, (units, T)."""
    units, periods = y.shape
    return Panel(
        y=y.ravel().astype(float),
        x=np.broadcast_to(x, y.shape).reshape(1, -1).astype(float),
        z=np.empty((0, y.size)),
        time=np.tile(np.arange(periods), units),
        unit_start=np.arange(units + 1) * periods,
        panel_start=np.array([0, units]),
        x_names=("x",),
        outcome_lags={"x": 1} if dynamic else {},
    )


class TwoCounts:
    """Example 7: every pair of negative binomial counts, with beta = 1 and an effect of 1.

    Scores are per period, in (beta, gamma), as in the paper.
    """

    def __init__(self, x: tuple[float, float], gamma: float) -> None:
        self.family, self.gamma = get_family("negbin"), gamma
        panel = _panel(np.indices((COUNTS, COUNTS)).reshape(2, -1).T, np.array(x))
        self.refit = Refit(
            panel, self.family, np.zeros((1, 1), dtype=bool), np.empty((0, panel.n_rows), int)
        )
        self.probability = np.outer(*self._mass(np.array(x))).ravel()

    def _mass(self, eta: Floats) -> Floats:
        """(len(eta), COUNTS)."""
        y, odds = np.arange(COUNTS), eta[:, None] - np.log(self.gamma)
        ways = (
            special.gammaln(self.gamma + y) - special.gammaln(self.gamma) - special.gammaln(y + 1)
        )
        return np.exp(ways + y * special.log_expit(odds) + self.gamma * special.log_expit(-odds))

    def scores(self, beta: float, gamma: float) -> Floats:
        """Of each pair of counts, (2, pairs)."""
        return self.refit.move(np.array([[beta, np.log(gamma)]]), ONLY) / np.array(
            [[2], [2 * gamma]]
        )

    def score_bias(self) -> Floats:
        """E s and E (s - E^ s), (2, 2)."""
        scores = self.scores(1, self.gamma)
        eta = np.maximum(self.refit.process().base, -700).reshape(-1, 2)
        first, second = self._mass(eta[:, 0]), self._mass(eta[:, 1])
        expected = [(first @ s.reshape(COUNTS, COUNTS) * second).sum(axis=1) for s in scores]
        return np.array([scores @ self.probability, (scores - expected) @ self.probability])

    def approximate_bias(self) -> Floats:
        """-(E h)^-1 E s, where h is the derivative of the profile score."""
        truth = np.array([1, self.gamma])
        moves = 1e-4 * np.diag(truth)
        slope = [(self.scores(*truth + h) - self.scores(*truth - h)) / (2 * h.sum()) for h in moves]
        return -np.linalg.solve(
            (slope @ self.probability).T, self.scores(*truth) @ self.probability
        )


def score_curves(name: str, dynamic: bool, grid: Floats) -> dict[str, Floats]:
    """The limits of the profile score per row and of its adjustments as n grows, over `grid`.

    The truth is 1 and the effects are standard normal. The static model has a time trend and
    two periods; the dynamic one has three, and starts from its stationary distribution.
    """
    family, periods = get_family(name), 3 if dynamic else 2
    sequences = np.array(
        list(itertools.product((0, 1), repeat=periods + 1 if dynamic else periods))
    )
    y = sequences[:, -periods:]
    x = sequences[:, :-1] if dynamic else np.broadcast_to([0, 1], y.shape)
    share = _shares(family, y, x, dynamic)
    units = len(y)
    batch = _panel(y, x, dynamic).take(
        np.tile(np.arange(units), len(grid)), np.arange(len(grid) + 1) * units
    )
    problem, sample = Problem(batch, family), prepare(batch, family)
    movers = share[sample.cell_unit[: len(sample.cell_unit) // len(grid)]]

    def curve(order: int, normalised: bool = False) -> Floats:
        options = {"method": "exact", "normalised": normalised, "max_sequences": 8}
        scores = AdjustedScore(problem, sample, order, options).by_unit(
            grid[:, None], np.arange(len(grid))
        )
        return scores.reshape(len(grid), -1) @ movers / periods

    curves = {"MLE": curve(0), **{f"PS{order}": curve(order) for order in (1, 2, 3)}}
    curves["PS1, normalised"] = curve(1, normalised=True)
    if name == "logit" and not dynamic:
        curves["CML"] = (share[1] - (share[1] + share[2]) * special.expit(grid)) / periods
    return curves


def _shares(family: Family, y: Integers, x: AnyArray, dynamic: bool) -> Floats:
    """Each sequence's share of the population, by Gauss-Hermite quadrature over the effect."""
    effects, weights = special.roots_hermitenorm(80)
    chance = np.array([family.response(effects + value, np.empty((0, 0)))[0] for value in (0, 1)])
    each = np.where(y[:, :, None] == 1, chance[x], 1 - chance[x]).prod(axis=1)
    if dynamic:
        stationary = chance[0] / (chance[0] + 1 - chance[1])
        each *= np.where(x[:, :1] == 1, stationary, 1 - stationary)
    return each @ weights / weights.sum()
