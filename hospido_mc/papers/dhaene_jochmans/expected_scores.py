"""The calculations of Dhaene and Jochmans (2011) that need no simulation: expected scores."""

import itertools
from functools import partial

import numpy as np
from scipy import special

from hospido_mc.core.arrays import AnyArray, Floats, Integers
from hospido_mc.core.derivatives import IN_INDEX, SCORE, VALUE, in_ancillary
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.fixed.profile_score.adjusted import AdjustedScore
from hospido_mc.estimators.fixed.profile_score.refit import Refit
from hospido_mc.families import Family, get_family
from hospido_mc.integration.rules import gauss_hermite
from hospido_mc.likelihood.sample import prepare

COUNTS = 150  # the sums over a count stop here; with means near 1 the rest is below 1e-12
ONLY_PANEL = np.array([0])


def _panel(y: Integers, x: AnyArray, dynamic: bool = False) -> Panel:
    """Build a panel with one unit for each row of `y`, which has the shape (units, T)."""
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
        pairs = np.array(list(itertools.product(range(COUNTS), repeat=2)))
        panel = _panel(pairs, np.array(x))
        self.refit = Refit(
            panel,
            self.family,
            omit=np.zeros((1, 1), dtype=bool),
            earlier=np.empty((0, panel.n_rows), int),
        )
        self.probability = np.outer(*self._mass(np.array(x))).ravel()

    def _mass(self, eta: Floats) -> Floats:
        """Return the probability of each count at each index, (len(eta), COUNTS)."""
        y, odds = np.arange(COUNTS), eta[:, None] - np.log(self.gamma)
        ways = (
            special.gammaln(self.gamma + y) - special.gammaln(self.gamma) - special.gammaln(y + 1)
        )
        return np.exp(ways + y * special.log_expit(odds) + self.gamma * special.log_expit(-odds))

    def scores(self, beta: float, gamma: float) -> Floats:
        """Return the profile scores in beta and gamma for each pair of counts, (2, pairs)."""
        in_beta, in_log_gamma = self.refit.move(np.array([[beta, np.log(gamma)]]), ONLY_PANEL)
        periods = 2
        return np.array([in_beta / periods, in_log_gamma / (periods * gamma)])

    def _fitted_index(self) -> Floats:
        """Return each row's index at the effects that `scores` fitted last."""
        # Two zeros have an effect of minus infinity, for which -700 stands in.
        return np.maximum(self.refit.process().base, -700)

    def _scores_at(self, eta: Floats, beta: float, gamma: float) -> Floats:
        """Return the scores with the effects held where they give `eta` at the true beta."""
        y, (x,) = self.refit.panel.y, self.refit.panel.x
        d = self.family.evaluate(y, eta + (beta - 1) * x, np.full((1, len(y)), np.log(gamma)))
        by_row = np.array([d[IN_INDEX, SCORE] * x, d[in_ancillary(0), VALUE] / gamma])
        return by_row.reshape(2, -1, 2).mean(axis=2)

    def score_bias(self) -> Floats:
        """E s and E (s - E^ s), (2, 2)."""
        scores = self.scores(1, self.gamma)
        eta = self._fitted_index().reshape(-1, 2)
        first, second = self._mass(eta[:, 0]), self._mass(eta[:, 1])
        expected = [(first @ s.reshape(COUNTS, COUNTS) * second).sum(axis=1) for s in scores]
        return np.array([scores @ self.probability, (scores - expected) @ self.probability])

    def approximate_bias(self, *, effect_held: bool) -> Floats:
        """Return -(E h)^-1 E s, where s is the profile score and h is its derivative.

        The paper's text defines the total derivative, in which the effect follows beta and gamma.
        Its Table 1 results if the effect is held at its ML value.
        """
        truth = np.array([1, self.gamma])
        expected_score = self.scores(*truth) @ self.probability
        scores = partial(self._scores_at, self._fitted_index()) if effect_held else self.scores
        slopes = []  # of the scores, in beta and then in gamma, by central differences
        for step, direction in zip(1e-4 * truth, np.eye(2), strict=True):
            above, below = truth + step * direction, truth - step * direction
            slopes.append((scores(*above) - scores(*below)) / (2 * step))
        expected_slope = (slopes @ self.probability).T
        return -np.linalg.solve(expected_slope, expected_score)


def score_curves(name: str, dynamic: bool, grid: Floats) -> dict[str, Floats]:
    """Return the limits, as n grows, of the profile score and its adjustments over `grid`.

    The truth is 1 and the effects are standard normal. The static model has a time trend and
    two periods; the dynamic one has three, and starts from its stationary distribution.
    """
    family = get_family(name)
    if dynamic:
        periods = 3
        sequences = np.array(list(itertools.product((0, 1), repeat=1 + periods)))
        y, x = sequences[:, 1:], sequences[:, :-1]  # the regressor is the previous outcome
    else:
        periods = 2
        y = np.array(list(itertools.product((0, 1), repeat=periods)))
        x = np.broadcast_to([0, 1], y.shape)
    share = _shares(family, y, x, dynamic)
    # Each sequence is a unit, and each point of the grid gets a panel of them all.
    units = len(y)
    batch = _panel(y, x, dynamic).take(
        np.tile(np.arange(units), len(grid)), np.arange(len(grid) + 1) * units
    )
    problem, sample = Problem(batch, family), prepare(batch, family)
    informative_per_panel = len(sample.cell_unit) // len(grid)
    movers = share[sample.cell_unit[:informative_per_panel]]

    def curve(order: int, normalised: bool = False) -> Floats:
        options = {"method": "exact", "normalised": normalised, "max_sequences": 8}
        scores = AdjustedScore(problem, sample, order, options).by_unit(
            grid[:, None], np.arange(len(grid))
        )
        return scores.reshape(len(grid), -1) @ movers / periods

    curves = {"MLE": curve(0), **{f"PS{order}": curve(order) for order in (1, 2, 3)}}
    curves["PS1, normalised"] = curve(1, normalised=True)
    if name == "logit" and not dynamic:
        _, rises, falls, _ = share  # of the sequences 00, 01, 10 and 11
        curves["CML"] = (rises - (rises + falls) * special.expit(grid)) / periods
    return curves


def _shares(family: Family, y: Integers, x: AnyArray, dynamic: bool) -> Floats:
    """Return each outcome sequence's share of the population, by quadrature over the effect."""
    (effects,), weights = gauss_hermite(80)
    # The chance of a 1, by the regressor's value and the effect.
    chance = np.array([family.response(effects + value, np.empty((0, 0)))[0] for value in (0, 1)])
    each = np.where(y[:, :, None] == 1, chance[x], 1 - chance[x]).prod(axis=1)
    if dynamic:
        after_zero, after_one = chance
        stationary = after_zero / (after_zero + 1 - after_one)
        initial_outcome = x[:, :1]
        each *= np.where(initial_outcome == 1, stationary, 1 - stationary)
    return each @ weights
