"""DJ's clustered covariance sums the responses of the halves' estimates to the units' weights.

The responses come from refitting, so they are on the scale on which each parameter is reported.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import differences
from numpy.testing import assert_allclose

from hospido_mc import fit

UNITS, PERIODS = 7, 80


def panel_of(family):
    """Return a panel whose ancillary parameters are far from where their scale has a slope of 1."""
    rng = np.random.default_rng(5)
    unit, period = np.divmod(np.arange(UNITS * PERIODS), PERIODS)
    x, z, error, other_error = rng.normal(size=(4, len(unit)))
    latent = rng.normal(0, 0.5, UNITS)[unit] + 2 * x + 3 * error
    s = 0.3 + z + 0.6 * error + 0.8 * other_error > 0
    outcomes = {
        "selection": np.where(s, latent, np.nan),
        "bivariate-probit": latent > 0,
        "tobit": np.maximum(latent, 0),
    }
    columns = {"unit": unit, "period": period, "x": x, "z": z, "s": s, "y": outcomes[family]}
    return pd.DataFrame(columns)


@pytest.mark.parametrize(
    ("family", "equation"), [("selection", "s ~ z"), ("bivariate-probit", "s ~ z"), ("tobit", None)]
)
def test_the_covariance_and_the_validity_test_follow_the_halves_responses(family, equation):
    panel, model = panel_of(family), {"family": family, "equation": equation, "time": "period"}

    def responses(half):
        def estimates(weights):
            data = half.assign(u=weights[half.unit])
            return fit("y ~ x | unit", data, weights="u", **model)["MLE"].coefficients.estimate

        return estimates(np.ones(UNITS)), differences(estimates, np.ones(UNITS), step=0.01)

    halves = panel.groupby(panel.period >= PERIODS // 2)
    (early, of_early), (late, of_late) = (responses(half) for _, half in halves)
    found = fit("y ~ x | unit", panel, estimator="DJ", vcov="cluster", **model)["DJ"]
    of_mean = (of_early + of_late) / 2
    assert_allclose(found.vcov, of_mean.T @ of_mean, rtol=2e-3, atol=1e-6)

    (validity,) = found.tests
    gap, of_gap = (early - late).to_numpy()[: validity.df], (of_early - of_late)[:, : validity.df]
    assert validity.df == (2 if equation else 1)  # the ancillary parameters are not tested
    statistic = gap @ np.linalg.solve(of_gap.T @ of_gap, gap)
    assert validity.statistic == pytest.approx(statistic, rel=2e-3)
