"""PB, against exact distributions and against refitting each draw on its own."""

from dataclasses import replace

import numpy as np
import pytest
from cases import CASES, case
from helpers import dynamic_frame, estimate, random_panel
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from hospido_mc import fit
from hospido_mc.errors import FitError, InputError
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.fixed.parametric_bootstrap import draws, ranks
from hospido_mc.families import get_family
from hospido_mc.fitting import stages

FRAME = dynamic_frame(1, n=60)
PB = get_estimator("PB")


def pb(formula, data=FRAME, **settings):
    return fit(formula, data, **{"time": "year", "estimator": "PB", "draws": 99} | settings)["PB"]


@pytest.fixture
def outcomes(monkeypatch):
    """Collects the outcomes that are drawn, each (rows, draws)."""
    seen, original = [], draws.World.outcomes
    monkeypatch.setattr(draws.World, "outcomes", lambda *a: seen.append(original(*a)) or seen[-1])
    return seen


@pytest.mark.parametrize("two_way", [False, True])
def test_normal_variance_has_its_exact_distribution(two_way):
    """The MLE times nT over the truth is chi-squared. Each tolerance is 4 Monte Carlo errors."""
    panel, count = random_panel(1, n=10, T=10, k=0, family="gaussian", ancillary=[2]), 9999
    panel = replace(panel, groups={"period": panel.time} if two_way else {})
    law = stats.chi2(81 if two_way else 90, scale=1 / 100)
    mle = estimate("MLE", panel, "gaussian").theta[0, 0]
    basic = estimate("PB", panel, "gaussian", draws=count, null={"sigma2": 1.5 * mle})
    studentised = estimate("PB", panel, "gaussian", draws=count, interval="studentised")
    assert_allclose(law.cdf(2 - basic.theta[0] / mle), 0.5, atol=0.02)
    assert_allclose(law.cdf(2 - basic.interval[0, 0] / mle), [0.975, 0.025], atol=0.0063)
    assert_allclose(law.cdf(mle / studentised.interval[0, 0]), [0.975, 0.025], atol=0.0063)
    assert_allclose(basic.std_error[0], mle * law.std(), rtol=0.03)
    # The ratio depends on share - log(share) alone, which takes each value twice.
    share = 1 / 1.5
    other = -special.lambertw(-share * np.exp(-share), -1).real
    exact = law.cdf(share) + law.sf(other)
    assert_allclose(basic.p_values["lr"][0], exact, atol=4 * np.sqrt(exact * (1 - exact) / count))


def test_dynamic_draws_are_forward_from_the_fit_and_refitted(outcomes):
    frame, formula = FRAME.assign(e=FRAME.w / 4), "y ~ x + lag(y) + offset(e) | unit + year"
    both = fit(formula, frame, time="year", family="logit", estimator="MLE,PB", draws=39)
    mle, (drawn,), later = both["MLE"], outcomes, frame.year > 2000
    theta = mle.coefficients.estimate
    base = mle.predict()["index"] - theta["lag(y)"] * frame.y.shift()
    errors, effects, residuals = [], [], []
    for y in drawn.T:
        new = frame.copy()
        new.loc[later, "y"] = y.astype(int)
        lag = new.y.shift()[later]
        own = fit(formula, new, time="year", family="logit")["MLE"]
        errors.append(own.coefficients.estimate - theta)
        chance = special.expit(base[later] + theta["lag(y)"] * lag)
        step = special.expit(base[later] + theta["lag(y)"]) - special.expit(base[later])
        slope = (chance * (1 - chance)).mean()
        true = [theta["x"] * slope, step.mean(), slope]
        effects.append(own.margins().estimate - true)
        residuals.append(((y - chance) * (2 * lag - 1))[np.isfinite(base[later])])
    assert abs(stats.ttest_1samp(np.ravel(residuals), 0).statistic) < 4
    found = both["PB"].coefficients
    assert_allclose(found.estimate, theta - np.median(errors, axis=0), atol=1e-6)
    assert_allclose(found.conf_low, theta - np.max(errors, axis=0), atol=1e-6)
    assert_allclose(found.conf_high, theta - np.min(errors, axis=0), atol=1e-6)
    for table in (both["PB"].margins(), both["PB"].partial_effects()):
        expected = mle.margins().estimate - np.median(effects, axis=0)
        assert_allclose(table.estimate, expected[table.index], atol=1e-6)
        assert_allclose(table.std_error, np.std(effects, axis=0, ddof=1)[: len(table)], atol=1e-6)
        assert set(table.correction) == {"bootstrap"}


@pytest.mark.parametrize("key", [key for key in CASES if key != "frontier"])
def test_every_family_lands_near_the_truth(key):
    family, values, _ = case(key)
    result = estimate(
        "PB", random_panel(2, n=60, family=family, ancillary=values), family, draws=39
    )
    assert result.failure[0] == ""
    assert (np.abs(result.theta[0] - [0.5, 0.5, *values]) < 4 * result.std_error[0]).all()


def test_batch_and_threads_do_not_matter(monkeypatch):
    monkeypatch.setattr(draws, "PART_ROWS", 2000)
    batch, family = random_panel(3, panels=3, gaps=0.1, slopes=["dummy"]), get_family("probit")
    problem = Problem(batch, family, seeds=((1,), (2,), (3,)))
    together = PB.estimate(problem, draws=39, interval="basic")
    last = replace(problem.part(2, 3), solver=replace(problem.solver, threads=3))
    assert_allclose(PB.estimate(last, draws=39, interval="basic").interval, together.interval[2:])


def test_both_intervals_share_their_draws(outcomes):
    problem = Problem(random_panel(4), get_family("probit"), seeds=((1,),))
    basic, other = (PB.estimate(problem, draws=39, interval=i) for i in ("basic", "studentised"))
    assert len(outcomes) == 1
    assert_array_equal(basic.theta, other.theta)
    assert (basic.interval != other.interval).all()


@pytest.mark.parametrize("level", [0.5, 0.9, 0.95, 0.999])
def test_p_values_agree_with_intervals(level):
    rng = np.random.default_rng(5)
    values, observed = rng.normal(size=(500, 99, 2)).round(1), rng.normal(size=(500, 2)).round(1)
    values[rng.random(values.shape) < 0.02] = np.nan
    low, high = ranks.tails(values, level)
    rejected = ranks.two_sided(values, observed) <= 1 - level + 1e-12
    assert_array_equal(rejected, (observed < low) | (observed > high))
    assert_allclose(ranks.median(values), np.nanmedian(values, axis=1))


@pytest.mark.parametrize("interval", ["basic", "studentised"])
def test_a_fit_shows_the_p_value_of_its_interval(interval):
    p = pb("y ~ x + w | unit", interval=interval, draws=199).coefficients.p_value["w"]
    for size, holds_zero in ((p + 1e-6, False), (p - 1e-6, True)):
        problem = replace(pb("y ~ x + w | unit")._job.problem, level=1 - size)
        low, high = PB.estimate(problem, draws=199, interval=interval).interval[0, 1]
        assert (low <= 0 <= high) == holds_zero


def test_an_interval_stays_in_range():
    panel = random_panel(6, n=2, T=3, k=0, family="gaussian", ancillary=[1])
    problem = Problem(panel, get_family("gaussian"), seeds=((1,),), level=0.995)
    assert PB.estimate(problem, draws=999, interval="basic").interval[0, 0, 0] == 0


def test_failed_draws_are_counted_and_too_many_fail():
    def with_dummy(rows):
        varying = FRAME[FRAME.groupby("unit").y.transform("mean").between(0.3, 0.7)]
        chosen = varying[varying.year == 2003].groupby("y").head(rows).index
        return FRAME.assign(d=FRAME.index.isin(chosen).astype(int))

    few = pb("y ~ d | unit", with_dummy(3), draws=399)
    assert 0 < few.details["bootstrap_failures"] < 40
    assert "bootstrap draws; they are left out" in few.warnings[-1]
    with pytest.raises(FitError, match="failed-draws"):
        pb("y ~ d | unit", with_dummy(1))


def test_unit_slopes_are_corrected_or_named_as_plug_ins():
    static = pb("v ~ x | unit[w]", family="gaussian", draws=39).margins()
    assert list(static.correction) == ["bootstrap", "bootstrap"]
    dynamic = pb("v ~ x | unit[lag(v)]", family="gaussian", draws=39).to_dict(margins=True)
    assert [row["correction"] for row in dynamic["margins"]] == ["bootstrap", "plug-in"]
    assert "cannot correct" in dynamic["margin_warnings"][-1]


def test_progress_and_warnings():
    counted = []
    with stages.watched_by(lambda stage, steps: counted.append):
        result = pb("y ~ x | unit", draws=19, vcov="cluster")
    assert sum(counted) == 19
    assert np.isinf(result.coefficients.conf_high).all()
    assert "at least 39" in result.warnings[0] and "not clustered" in result.warnings[1]


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("y ~ x | unit", {"weights": "unit"}, "weights"),
        ("y ~ x | unit", {"cluster": "g"}, "clusters"),
        ("y ~ x | unit", {"bootstrap": 50}, "draws of its own"),
        ("y ~ x + x:lag(y) | unit", {}, "plain lags"),
        ("y ~ x | unit[lag(y)] + year", {}, "beside further effects"),
        ("share ~ x | unit", {"family": "poisson"}, "not of the kind"),
    ],
)
def test_refusals(formula, settings, message):
    with pytest.raises(InputError, match=message):
        pb(formula, FRAME.assign(share=FRAME["count"] / 7), **settings)
