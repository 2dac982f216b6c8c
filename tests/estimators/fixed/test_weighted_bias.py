"""FV's correction with row weights is the leading bias, found here without any of its algebra.

A binary log likelihood is linear in the outcomes, so anything that is made from the estimated
effects is a smooth function of them. Its leading bias is half the sum, over the rows, of the
outcome's variance times the second derivative in that outcome, taken at the outcomes' means.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import differences
from scipy import stats

from hospido_mc import fit

UNITS, PERIODS = 12, 9
LINKS = {"probit": stats.norm, "logit": stats.logistic, "cloglog": stats.gumbel_l}


class WeightedPanel:
    """A binary panel whose arrays are (units, periods), with a brute-force profile likelihood."""

    def __init__(self, family):
        rng, shape = np.random.default_rng(3), (UNITS, PERIODS)
        self.family, self.link = family, LINKS[family]
        self.x = rng.normal(size=shape)
        self.y = 1.0 * (0.5 + 0.6 * self.x > self.link.rvs(size=shape, random_state=rng))
        self.y[:, :2] = [0, 1]  # so that no unit is dropped
        self.weights = np.exp(0.6 * self.x + rng.normal(0, 0.4, shape))

    def fit(self):
        columns = {"y": self.y, "x": self.x, "u": self.weights}
        frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        frame["unit"] = frame.index // PERIODS
        return fit("y ~ x | unit", frame, family=self.family, weights="u", estimator="MLE,FV")

    def row_scores(self, y, index):
        mean = self.link.cdf(index)
        return self.weights * (y - mean) * self.link.pdf(index) / (mean * (1 - mean))

    def index(self, y, slope):
        """Return the index with the effects that maximise the likelihood of these outcomes."""
        index = slope * self.x + np.zeros_like(y)
        for _ in range(8):
            score = self.row_scores(y, index).sum(axis=-1, keepdims=True)
            moved = self.row_scores(y, index + 1e-6).sum(axis=-1, keepdims=True)
            index = index - 1e-6 * score / (moved - score)
        return index

    def profile_score(self, y, slope):
        return (self.row_scores(y, self.index(y, slope)) * self.x).sum(axis=(-2, -1))

    def margin(self, y, slope):
        effects = slope * self.link.pdf(self.index(y, slope))
        return (self.weights * effects).sum(axis=(-2, -1)) / self.weights.sum()

    def leading_bias(self, function, slope):
        mean, step = self.link.cdf(self.index(self.y, slope)), 1e-3
        moves = step * np.eye(mean.size).reshape(-1, *mean.shape)
        ends = function(mean + moves, slope) + function(mean - moves, slope)
        second_derivatives = (ends - 2 * function(mean, slope)) / step**2
        return (mean * (1 - mean)).ravel() @ second_derivatives / 2


@pytest.mark.parametrize("family", LINKS)
def test_the_coefficient_loses_its_leading_bias(family):
    panel = WeightedPanel(family)
    mle, corrected = (each.coefficients.estimate["x"] for each in panel.fit().values())
    mean = panel.link.cdf(panel.index(panel.y, mle))
    (information,) = -differences(lambda slope: panel.profile_score(mean, *slope), np.array([mle]))
    bias = panel.leading_bias(panel.profile_score, mle) / information
    assert mle - corrected == pytest.approx(bias, rel=1e-4)


@pytest.mark.parametrize("family", LINKS)
def test_the_margin_loses_its_leading_bias(family):
    panel = WeightedPanel(family)
    corrected = panel.fit()["FV"]
    slope = corrected.coefficients.estimate["x"]
    removed = panel.margin(panel.y, slope) - corrected.margins().estimate["x"]
    assert removed == pytest.approx(panel.leading_bias(panel.margin, slope), rel=1e-4)
