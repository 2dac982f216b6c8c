"""The joint covariance of margins, averages over chosen rows, and collinear terms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hospido_mc import fit
from hospido_mc.estimators.average_effects import margins
from hospido_mc.estimators.description import MarginRequest
from hospido_mc.margins.index_model import for_outcomes
from hospido_mc.margins.moves import Change, Move

pytestmark = pytest.mark.usefixtures("quiet_numpy")


@pytest.fixture
def quiet_numpy():
    with np.errstate(all="ignore"):
        yield


def panel(units=60, periods=8):
    rng = np.random.default_rng(0)
    unit, period = np.divmod(np.arange(units * periods), periods)
    effect, (x, w, error) = rng.normal(0, 0.5, units)[unit], rng.normal(size=(3, unit.size))
    data = pd.DataFrame({"unit": unit, "period": period, "x": x, "w": w + 0.5 * x})
    index = effect + 0.5 * x - 0.3 * data.w
    return data.assign(
        y=1 * (index + error > 0),
        level=index + error,
        count=rng.poisson(np.exp(1 + index)),
        other=rng.poisson(np.exp(1 - index)),
        d=rng.integers(2, size=unit.size),
        weight=rng.uniform(1, 3, units)[unit],
        region=unit % 10,
    )


DATA = panel()
ONES = np.ones(len(DATA))
IN_X, IN_W = Move("x", Change({0: ONES})), Move("w", Change({1: ONES}))
TWO_COUNTS = {"family": "bivariate-poisson", "equation": "other ~ x", "outcome": "count"}


def margins_of(moves, estimator, outcome="y", **arguments):
    formula = f"{outcome} ~ x + w | unit"
    found = fit(formula, DATA, time="period", estimator=estimator, jobs=1, **arguments)
    job, estimates = found[estimator]._job, found[estimator]._estimates
    moves = for_outcomes(job.problem.family, job.problem.panel, moves)
    request = MarginRequest(job.estimator, job.options, job.problem, estimates, moves)
    return found[estimator], margins(request)


@pytest.mark.parametrize(
    ("estimator", "arguments"),
    [
        ("MLE", {}),
        ("MLE", {"cluster": "region"}),
        ("MLE", {"bootstrap": 10}),
        ("MLE", {"cluster": "region", "vcov": "jackknife"}),
        ("MLE", TWO_COUNTS),
        ("DJ", {}),
        ("PS1", {}),
        ("PB", {"draws": 39}),
        ("pooled", {}),
        ("RE", {}),
    ],
)
def test_the_covariance_gives_the_variance_of_a_difference(estimator, arguments):
    difference = Move("x - w", Change({0: ONES, 1: -ONES}))
    _, found = margins_of([IN_X, IN_W, difference], estimator, **arguments)
    (vcov,), contrast = found.vcov, np.array([1, -1])
    assert abs(vcov[0, 1]) > 0.02 * np.sqrt(vcov[0, 0] * vcov[1, 1])
    assert_allclose(contrast @ vcov[:2, :2] @ contrast, vcov[2, 2], rtol=1e-6)


@pytest.mark.parametrize("estimator", ["MLE", "FV", "AH", "PS1", "pooled", "RE"])
def test_the_margins_of_groups_average_to_the_whole(estimator):
    treated = (DATA.x > 0.5).to_numpy(float)
    moves = [replace(IN_X, among=among) for among in (treated, 1 - treated, None, 0 * treated)]
    _, found = margins_of(moves, estimator, weights="weight")
    among_treated, among_others, among_all, among_none = found.estimate[0]
    share = np.average(treated, weights=DATA.weight)
    assert_allclose(share * among_treated + (1 - share) * among_others, among_all, rtol=1e-9)
    assert abs(among_treated - among_others) > 1e-4 and np.isnan(among_none)


def test_a_margin_among_some_rows_is_their_mean_effect():
    result, found = margins_of([replace(IN_X, among=DATA.d.to_numpy(float))], "MLE")
    by_row = result.coefficients.estimate["x"] * stats.norm.pdf(result.predict()["index"])
    assert_allclose(found.estimate[0, 0], by_row[DATA.d == 1].mean())


def test_a_repeated_regressor_does_not_hide_the_margin_of_a_slope():
    alone = fit("level ~ x | unit[d]", DATA, family="gaussian")["MLE"].margins()
    repeated = fit("level ~ x + v | unit[d]", DATA.assign(v=2 * DATA.x), family="gaussian")["MLE"]
    assert list(repeated.margins().index) == ["d"]
    assert_allclose(repeated.margins().estimate["d"], alone.estimate["d"])


def test_a_level_that_the_effects_absorb_leaves_the_others_open_in_any_family():
    # The units that are always at level 2 have no known mean at level 0 or 1.
    data = DATA.assign(g=DATA.d.where(DATA.unit % 5 > 0, 2))
    one = fit("count ~ x + C(g) | unit", data, family="poisson")["MLE"]
    two = fit("count ~ x + C(g) | unit", data, family="bivariate-poisson", equation="other ~ w")
    assert list(one.margins().index) == ["x"]
    assert list(two["MLE"].margins().index) == ["x on the mean", "w on the mean of other"]


@pytest.mark.parametrize("estimator", ["MLE", "DJ"])
def test_clusters_that_split_units_give_two_counts_the_margins_of_one(estimator):
    shared = {"time": "period", "cluster": "period", "estimator": estimator}
    one = fit("count ~ x | unit", DATA, family="poisson", **shared)[estimator]
    two = fit("count ~ x | unit", DATA, family="bivariate-poisson", equation="other ~ x", **shared)
    # The second equation's coefficient changes the small-sample factor by a tenth of a per cent.
    assert_allclose(two[estimator].margins().std_error.iloc[0], one.margins().std_error, rtol=2e-3)
