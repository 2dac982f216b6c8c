"""A user's own family gives the numbers that a built-in one would, or else a clear error."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import cli, figures, read_rows, shell
from scipy import optimize, special, stats

import hospido_mc
from hospido_mc import Family, InputError, Option
from hospido_mc.families import family_class, get_family
from hospido_mc.families.core.jet import INDEX, Jet
from hospido_mc.plugins.family import own_families
from hospido_mc.plugins.loading import load_plugins


class MyLogit(Family):
    support = "binary"

    def log_density(self, y, eta, phi):
        return y * eta - np.log(1 + np.exp(eta))


class MyPoisson(Family):
    support = "counts"

    def log_density(self, y, eta, phi):
        return y * eta - np.exp(eta) - special.gammaln(y + 1)


class MyLognormal(Family):
    support = "positive"
    ancillary = ("sigma",)

    def log_density(self, y, eta, phi):
        sigma = np.exp(phi[0])
        return -(((np.log(y) - eta) / sigma) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * sigma * y)

    def mean(self, eta, phi):
        return np.exp(eta + np.exp(2 * phi[0]) / 2)

    def draw(self, eta, phi, noise):
        return np.exp(eta + np.exp(phi[0]) * special.ndtri(noise))


class Geometric(Family):
    support = "counts"

    def log_density(self, y, eta, phi):
        return y * eta - (y + 1) * np.log1p(np.exp(eta))


def panel(draw, n=60, T=6, level=-0.5):
    rng = np.random.default_rng(1)
    unit, x = np.repeat(np.arange(n), T), rng.normal(size=n * T)
    y = draw(rng, level + rng.normal(size=n)[unit] + 0.6 * x)
    return pd.DataFrame({"unit": unit, "period": np.tile(np.arange(T), n), "x": x, "y": 1.0 * y})


def binary(rng, eta):
    return rng.random(len(eta)) < special.expit(eta)


def poisson(rng, eta):
    return rng.poisson(np.exp(eta))


def lognormal(rng, eta):
    return rng.lognormal(eta, 0.5)


def geometric(rng, eta):
    return rng.geometric(special.expit(-eta)) - 1


def admitted(own, **settings):
    (kind,) = own_families(load_plugins([own])).values()
    return kind(**settings)


@pytest.mark.parametrize(
    ("own", "built_in", "data", "formula", "estimators"),
    [
        (MyLogit, "logit", panel(binary, T=9), "y ~ x + lag(y) | unit", "MLE,AH,DJ,HK,FV,PS2"),
        (MyPoisson, "poisson", panel(poisson), "y ~ x | unit", "MLE,AH,DJ,HK"),
        (MyLognormal, "lognormal", panel(lognormal, level=9), "y ~ x | unit", "MLE,AH,DJ,HK"),
    ],
)
def test_a_log_density_gives_the_built_in_familys_fit(own, built_in, data, formula, estimators):
    ours, theirs = (
        hospido_mc.fit(
            formula, data, time="period", family=family, estimator=estimators, vcov="observed"
        )
        for family in (built_in, own)
    )
    for name, expected in ours.items():
        found = theirs[name]
        assert found.units_used == expected.units_used
        assert found.loglik == pytest.approx(expected.loglik, rel=1e-8)
        pd.testing.assert_frame_equal(found.coefficients, expected.coefficients, rtol=1e-5)
        pd.testing.assert_frame_equal(found.margins(), expected.margins(), rtol=1e-5)
        pd.testing.assert_frame_equal(found.predict(), expected.predict(), rtol=1e-5)
    if own is MyLogit:
        assert theirs["MLE"].warnings == ours["MLE"].warnings
        assert any("is biased here" in warning for warning in theirs["MLE"].warnings)


def test_large_counts_need_no_start_values():
    data = panel(poisson, level=12)
    ours, theirs = (
        hospido_mc.fit("y ~ x | unit", data, family=family, vcov="observed")["MLE"]
        for family in ("poisson", MyPoisson)
    )
    pd.testing.assert_frame_equal(theirs.coefficients, ours.coefficients, rtol=1e-6)
    with pytest.raises(InputError, match=r"test_own_families.py, line \d+.*write 'mean'"):
        theirs.margins()


def test_a_new_family_equals_a_fit_with_dummies():
    data = panel(geometric, n=25, level=-1)
    fit = hospido_mc.fit("y ~ x | unit", data, family=Geometric)["MLE"]
    kept = data[data.groupby("unit").y.transform("max") > 0]
    assert fit.units_used == kept.unit.nunique() < 25
    columns, y = np.column_stack([kept.x, pd.get_dummies(kept.unit)]).astype(float), kept.y.values

    def loss(b):
        return -stats.geom.logpmf(y + 1, special.expit(-columns @ b)).sum()

    best = optimize.minimize(loss, np.zeros(columns.shape[1]), jac="3-point", tol=1e-8)
    p = special.expit(columns @ best.x)
    variance = np.linalg.inv(columns.T * ((y + 1) * p * (1 - p)) @ columns)[0, 0]
    estimate, std_error = fit.coefficients.loc["x", ["estimate", "std_error"]]
    assert [estimate, std_error, fit.loglik] == pytest.approx(
        [best.x[0], variance**0.5, -best.fun], rel=1e-5
    )
    margin = best.x[0] * np.exp(columns @ best.x).sum() / len(data)
    assert fit.margins().estimate["x"] == pytest.approx(margin, rel=1e-5)


def test_draws_from_the_density_are_its_quantiles():
    rng = np.random.default_rng(2)
    eta, noise = rng.normal(1, 1, 500), rng.random((3, 500))
    drawn = admitted(MyPoisson).draw(eta, np.empty((0, 1)), noise)
    assert (drawn == stats.poisson.ppf(noise, np.exp(eta))).all()
    ends = admitted(MyLogit).draw(np.array([-np.inf, np.inf]), np.empty((0, 1)), noise[0, :2])
    assert ends.tolist() == [0, 1]


@pytest.mark.parametrize(
    "name", ["probit", "cloglog", "ordered-logit", "poisson", "negbin", "tobit", "gaussian"]
)
def test_the_drop_rule_from_the_density_is_the_one_that_built_in_families_state(name):
    family = get_family(name, {"categories": 4} if name.startswith("ordered") else {})
    y = np.array([-1e7, -2.5, 0, 1, 2, 3, 40, 1e9])
    y = y[family.accepts(y)]
    assert (Family.separation_sign(family, y) == family.separation_sign(y)).all()


def test_the_drop_rule_survives_rounding_and_heavy_tails():
    class PositivePoisson(Family):
        support = "counts"

        def accepts(self, y):
            return y >= 1

        def log_density(self, y, eta, phi):
            mean = np.exp(eta)
            return y * eta - mean - special.gammaln(y + 1) - np.log(1 - np.exp(-mean))

    class Cauchy(Family):
        def log_density(self, y, eta, phi):
            return -np.log(np.pi * (1 + (y - eta) ** 2))

    truncated = admitted(PositivePoisson)
    assert truncated.separation_sign(np.array([1.0, 2, 9])).tolist() == [-1, 0, 0]
    assert truncated.extremes == (1, np.inf)
    assert not admitted(Cauchy).separation_sign(10.0 ** np.arange(-3, 12)).any()


@pytest.mark.parametrize(
    "function",
    [
        *(np.exp, np.expm1, np.log, np.log1p, np.sqrt, np.square, np.tanh, np.negative),
        *(special.gammaln, special.expit, special.log_expit, special.ndtr, special.log_ndtr),
        lambda x: x**3 + x**-2 + x**1.5 + 2**x + x**x + x**0,
        lambda x: np.array([2.0, 3.0]) / x + x / (1 + x) - (np.array([2.0, 3.0]) - x),
        lambda x: np.logaddexp(0, x) + np.logaddexp(x * x, x) + abs(1 - x),
        lambda x: np.where(x > 1, 0, x**2) + np.maximum(1, x**3) + np.minimum(x**3, 1),
    ],
)
def test_numpys_functions_carry_derivatives(function):
    at, step = np.array([0.6, 1.7]), 1e-5
    here, above, below = (function(Jet.variable(INDEX, at + h, 4)) for h in (0, step, -step))
    assert here.value == pytest.approx(function(at), rel=1e-12)
    for order in range(4):
        change = above.derivative((INDEX,) * order) - below.derivative((INDEX,) * order)
        slope = here.derivative((INDEX,) * (order + 1))
        assert slope == pytest.approx(change / (2 * step), rel=1e-6, abs=1e-7)


FILE = """import numpy as np
from hospido_mc import Family

class Geometric(Family):
    "Failures before a success."
    support = "counts"

    def log_density(self, y, eta, phi):
        return y * eta - (y + 1) * np.log1p(np.exp(eta))

    def mean(self, eta, phi):
        return np.exp(eta)

    def draw(self, eta, phi, noise):
        return np.floor(-np.log(noise) / np.log1p(np.exp(-eta)))
"""
DENSITY = "return y * eta - (y + 1) * np.log1p(np.exp(eta))"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(FILE)
    panel(geometric, n=40).to_csv("panel.csv", index=False)
    return tmp_path


FIT = ("fit", "panel.csv", "y ~ x | unit", "--family", "geometric", "--plugin", "mine.py")


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        (DENSITY, "return -np.log1p(np.exp(eta)) if y == 0 else eta", 9, "np.where"),
        (DENSITY, "return eta if eta > 0 else -eta", 9, "np.where"),
        (DENSITY, "return np.sin(eta)", 9, "cannot differentiate sin"),
        (DENSITY, "return __import__('math').exp(eta)", 9, "NumPy"),
        (DENSITY, "return __import__('scipy.stats').stats.norm.logpdf(y, eta)", 9, "NumPy"),
        (DENSITY, "return y * etta", 9, "NameError"),
        (DENSITY, "return phi[0] * eta", 9, "IndexError"),
        (DENSITY, "y * eta", 8, "must return"),
        (DENSITY, DENSITY + " - y.mean()", 8, "each row by itself"),
        (DENSITY, DENSITY + " + 0.1", 8, "do not add up to 1"),
        ("def log_density", "def logpdf", 8, "write the method log_density"),
        ("np.exp(-eta)))", "np.exp(eta)))", 14, "do not follow log_density"),
        ("np.floor(", "(", 14, "in the support"),
        ("np.log(noise)", "np.log(np.random.random(len(eta)))", 14, "'noise' alone"),
        ("return np.exp(eta)", "return eta", 11, "mean is wrong"),
        ('"counts"', '"count"', 8, "binary, counts"),
        ('support = "counts"', 'ancillary = ("size")', 8, "tuple"),
        ('support = "counts"', 'name = "Poisson"', 8, "name of a built-in"),
    ],
)
def test_a_faulty_family_is_refused_with_its_file_and_line(folder, old, new, line, message):
    (folder / "mine.py").write_text(FILE.replace(old, new))
    error = " ".join(cli(*FIT, status=2).stderr.split())
    assert f"(mine.py, line {line})" in error and message in error


def test_a_continuous_density_alone_is_fitted_and_the_rest_names_what_it_needs():
    class Bare(Family):
        ancillary = ("sigma2",)

        def log_density(self, y, eta, phi):
            return -((y - eta) ** 2 / np.exp(phi[0]) + phi[0] + np.log(2 * np.pi)) / 2

    def fit(family, estimator):
        data, formula = panel(lambda rng, eta: 1e4 * rng.normal(eta)), "y ~ x + lag(y) | unit"
        return hospido_mc.fit(formula, data, time="period", family=family, estimator=estimator)

    bare = fit(Bare, "MLE,AH")
    expected = fit("gaussian", "AH")["AH"].coefficients.estimate
    pd.testing.assert_series_equal(bare["AH"].coefficients.estimate, expected)
    assert any("is biased here" in warning for warning in bare["MLE"].warnings)
    with pytest.raises(InputError, match=r"line \d+\): write the method 'mean'"):
        bare["MLE"].margins()
    with pytest.raises(InputError, match=r"line \d+\): write the method 'draw'"):
        fit(Bare, "PS1")


def test_nothing_leaks_from_one_call_to_the_next():
    data, scale = panel(binary), [1.0]

    class Scaled(Family):
        support = "binary"
        options = {"factor": Option("number", 1)}

        def log_density(self, y, eta, phi):
            return special.log_expit((2 * y - 1) * scale[0] * self.settings["factor"] * eta)

    def slope(family, **options):
        fits = hospido_mc.fit("y ~ x | unit", data, family=family, **options)
        return fits["MLE"].coefficients.estimate["x"]

    usual = slope(family_class("logit"))
    assert [slope(Scaled), slope(Scaled, factor=4)] == pytest.approx([usual, usual / 4])
    scale[0] = 2.0
    assert slope("scaled", plugins=[Scaled]) == pytest.approx(usual / 2)
    with pytest.raises(InputError, match="unknown family 'scaled'"):
        slope("scaled")
    assert "name" not in vars(Scaled)


CONFIG = """
replications: 60
design:
  family: geometric
  n: 60
  T: 4
  parameters: {b: 0.5}
  variables: {x: "normal(0, 1)", a: {unit: "normal(-0.5, 0.5)"}}
  index: a + b * x
  model: y ~ x | unit
  margins: [x]
estimators: [MLE, PS1]
report: {figures: false}
"""


def test_a_study_runs_in_workers_resumes_replays_and_sees_a_change(folder):
    (folder / "c.yaml").write_text(CONFIG)
    run = ("run", "c.yaml", "--plugin", "mine.py")
    assert "--plugin" in cli("run", "c.yaml", status=2).stderr
    shell(*run, "--jobs", 2)
    cli(*run, "--jobs", 1, "--out", "serial", "--reps", 20)
    cli(*run, "--jobs", 1, "--out", "serial")
    before = figures("serial")
    assert figures("results/c") == before
    for row in read_rows("serial/summary.csv"):
        assert row["failures"] == "0" and abs(float(row["bias"])) < 0.1
    assert "stored one" in cli("replay", "serial", "--plugin", "mine.py").stderr

    (folder / "mine.py").write_text(FILE.replace("np.log(noise)", "np.log1p(-noise)"))
    cli(*run, "--jobs", 1, "--out", "serial")
    assert figures("serial") != before


def test_the_commands_fit_calibrate_and_list_take_a_plugin(folder):
    (fit,) = json.loads(cli(*FIT, "--format", "json").stdout)["fits"]
    expected = hospido_mc.fit("y ~ x | unit", "panel.csv", family=Geometric)["MLE"].coefficients
    assert fit["coefficients"][0]["estimate"] == pytest.approx(expected.estimate["x"])
    flags = ("--time", "period", "--reps", 20, "--jobs", 1, "--no-figures", "--estimator", "MLE")
    assert "The truth was PS" in cli("calibrate", *FIT[1:], *flags).stdout
    assert "Failures before a success" in cli("list", "--plugin", "mine.py").stdout
    assert "geometric" not in cli("list").stdout
