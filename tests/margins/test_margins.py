"""Margins against R, and against fits with dummies whose columns are rebuilt at moved values."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from fit_output import column, fit_json
from helpers import DATA, cli, differences
from numpy.testing import assert_allclose
from scipy import optimize, special
from scipy.stats import norm

from hospido_mc import InputError, fit

PEERS = {case["id"]: case for case in json.loads((DATA / "twoway_peers.json").read_text())}
AME = [DATA / "twoway_balanced.csv", "yame ~ age + I(age^2) + x*d + cat | unit", "--margins"]


def frame(seed=0, n=8, T=50):
    """Long enough that no row is dropped. Every fifth row or so is missing."""
    rng, rows = np.random.default_rng(seed), n * T
    data = pd.DataFrame({"unit": np.arange(rows) // T, "t": np.arange(rows) % T})
    data["x"], data["z"] = rng.normal(size=(2, rows))
    data["e"], data["w"] = rng.uniform(0.5, 2, size=(2, rows))
    data["d"], data["g"] = rng.integers(2, size=rows), rng.choice(list("abc"), rows)
    data["firm"] = rng.integers(4, size=rows)
    index = 0.4 * data.x + 0.4 * data.d + 0.2 * data.z + 0.3 * rng.normal(size=n)[data.unit]
    data["v"] = index + rng.normal(size=rows)
    data["y"], data["count"] = 1 * (data.v > 0), rng.poisson(np.exp(index))
    data["rank"], data["hours"] = np.digitize(data.v, [-0.5, 0.3, 1]), data.v.clip(lower=0)
    return data[rng.random(rows) < 0.8].reset_index(drop=True)


def dummies(values):
    return np.eye(values.max() + 1)[values]


def ordered(eta, phi):
    return np.diff(norm.cdf(np.r_[-np.inf, 0, phi, np.inf][:, None] - eta), axis=0)


def tobit_mean(eta, phi):
    return (eta * norm.cdf(eta / phi[0]) + phi[0] * norm.pdf(eta / phi[0]))[None]


# The outcome, start values of the ancillary parameters, the log density and the responses.
FAMILIES = {
    "probit": (
        "y",
        [],
        lambda y, i, p: special.log_ndtr((2 * y - 1) * i),
        lambda i, p: [norm.cdf(i)],
    ),
    "poisson": ("count", [], lambda y, i, p: y * i - np.exp(i), lambda i, p: [np.exp(i)]),
    "tobit": (
        "hours",
        [1.0],
        lambda y, i, p: np.where(y > 0, norm.logpdf(y, i, p[0]), special.log_ndtr(-i / p[0])),
        tobit_mean,
    ),
    "ordered-probit": (
        "rank",
        [0.8, 1.5],
        lambda y, i, p: np.log(ordered(i, p)[y, np.arange(len(y))]),
        ordered,
    ),
}


class BruteForce:
    """`design(frame)` gives all the columns, dummies too, and `offset(frame)` the offset."""

    def __init__(self, data, family, design, offset=lambda f: 0.0, weights=None):
        self.data, self.design, self.offset = data, design, offset
        outcome, phi, self.density, self.response = FAMILIES[family]
        self.y, self.x = data[outcome].to_numpy(), design(data)
        self.k, self.shift = self.x.shape[1], np.asarray(offset(data))
        self.w = np.ones(len(data)) if weights is None else data[weights].to_numpy()
        start = np.r_[np.zeros(self.k), phi]
        self.theta = optimize.root(lambda theta: self.scores(theta).sum(axis=1), start, tol=1e-10).x
        self.bread = np.linalg.inv(-differences(lambda t: self.scores(t).sum(1), self.theta, 1e-4))

    def scores(self, theta):
        eta, phi = self.x @ theta[: self.k] + self.shift, theta[self.k :]
        (in_index,) = differences(lambda h: self.density(self.y, eta + h[0], phi), np.zeros(1))
        in_phi = differences(lambda phi: self.density(self.y, eta, phi), phi)
        return np.vstack([self.x.T * in_index, *in_phi]) * self.w

    def margin(self, name, ends=None, clusters=None):
        """Estimates and standard errors, for each response. Without `ends` it is a derivative."""
        data = self.data
        settings = [
            data.assign(**{name: v}) for v in ends or data[name].to_numpy() + [[-1e-4], [1e-4]]
        ]
        built = [(self.design(each), np.asarray(self.offset(each))) for each in settings]

        def by_row(theta):
            low, high = (self.response(x @ theta[: self.k] + o, theta[self.k :]) for x, o in built)
            return np.subtract(high, low) / (1 if ends else 2e-4)

        share = self.w / self.w.sum()
        estimate = by_row(self.theta) @ share
        slope = differences(lambda theta: by_row(theta) @ share, self.theta, 1e-4)
        if clusters is None:
            return estimate, np.sqrt(np.diag(slope.T @ self.bread @ slope))
        parts = slope.T @ self.bread @ self.scores(self.theta)
        parts += (by_row(self.theta) - estimate[:, None]) * share
        return estimate, np.linalg.norm(parts @ dummies(data[clusters]), axis=1)


def check(margins, expected):
    estimates, errors = (np.concatenate(each) for each in zip(*expected, strict=True))
    assert_allclose(margins.estimate, estimates, rtol=1e-5, atol=1e-8)
    assert_allclose(margins.std_error, errors, rtol=1e-4)


def margins(formula, data, estimator="MLE", **keys):
    return fit(formula, data, estimator=estimator, **keys)[estimator].margins()


@pytest.mark.parametrize("vcov", ["observed", "expected"])
def test_against_r(vcov):
    peer = PEERS["ame_variable_a"]["extra"]["ame"]
    ours = fit_json(*AME, "--vcov", vcov)[0]["margins"]
    assert column(ours, "term") == ["age", "x", "d", "cat[b]", "cat[c]"]
    assert column(ours) == pytest.approx(list(peer["values"].values()), abs=1e-8)
    assert column(ours, "std_error") == pytest.approx(list(peer[f"se_{vcov}"].values()), rel=1e-6)


@pytest.mark.parametrize(
    ("family", "further", "keys"),
    [
        ("probit", False, {}),
        ("probit", True, {"weights": "w", "vcov": "observed"}),
        ("poisson", True, {"weights": "w"}),
        ("tobit", False, {"vcov": "cluster"}),
        ("ordered-probit", True, {}),
    ],
)
def test_against_dummies(family, further, keys):
    def design(f):
        own = [f.x, f.x**2, f.d, f.x * f.d, np.log(f.e) * f.x, f.g == "b", f.g == "c"]
        return np.column_stack([*own, dummies(f.unit), dummies(f.firm)[:, 1 : 4 if further else 1]])

    data, outcome = frame(), FAMILIES[family][0]
    right = "x + I(x^2) + x*d + log(e):x + g + offset(log(e)) | unit" + " + firm" * further
    ours = margins(f"{outcome} ~ {right}", data, family=family, **keys)
    peer = BruteForce(data, family, design, lambda f: np.log(f.e), keys.get("weights"))
    clusters = "unit" if keys and keys.get("vcov") != "observed" else None
    moves = [("x", None), ("d", (0, 1)), ("e", None), ("g", ("a", "b")), ("g", ("a", "c"))]
    check(ours, [peer.margin(*move, clusters) for move in moves])


@pytest.mark.parametrize("further", [False, True])
@pytest.mark.parametrize(("slopes", "vcov"), [("d", None), ("z", "cluster"), ("d, z", None)])
def test_unit_slopes_against_dummies(slopes, vcov, further):
    def design(f):
        own = [dummies(f.unit) * f[[name]].to_numpy() for name in slopes.split(", ")]
        sets = [dummies(f.unit), dummies(f.firm)[:, 1 : 4 if further else 1]]
        return np.column_stack([f.x, f.x * f.d, f.x * f.z, *own, *sets])

    data = frame(1, n=5, T=90)
    ours = margins(f"y ~ x + x:d + x:z | unit[{slopes}]" + " + firm" * further, data, vcov=vcov)
    peer, clusters = BruteForce(data, "probit", design), vcov and "unit"
    check(
        ours, [peer.margin(*move, clusters) for move in [("x", None), ("d", (0, 1)), ("z", None)]]
    )


@pytest.mark.parametrize("further", [False, True])
def test_infinite_and_unknown_slopes(further, caplog):
    data = frame(2, n=7, T=60)
    data.loc[(data.unit == 0) & (data.d == 1), "y"] = 1  # one cell is infinite
    data.loc[data.unit == 1, "y"] = data.d  # both are, and the effect is 1
    data.loc[data.unit == 2, "y"] = 0  # the effect is 0
    data.loc[data.unit == 3, "d"] = 0  # nothing is known of it
    ours = margins("y ~ x | unit[d]" + " + firm" * further, data).loc["d"]
    assert "over the 6 of 7 units" in caplog.text

    finite = data[(data.unit > 2) | ((data.unit == 0) & (data.d == 0))]
    cells = sorted(set(2 * finite.unit + finite.d))

    def design(f):
        own = (2 * f.unit + f.d).to_numpy()[:, None] == cells
        return np.column_stack([f.x, own, np.eye(4)[f.firm][:, 1 : 4 if further else 1]])

    peer, counted = BruteForce(finite, "probit", design), data[data.unit != 3]

    def average(theta):
        off, on = (norm.cdf(design(counted.assign(d=d)) @ theta) for d in (0, 1))
        return np.select([counted.unit == j for j in range(3)], [1 - off, 1, 0], on - off).mean()

    slope = differences(average, peer.theta)
    assert ours.estimate == pytest.approx(average(peer.theta), rel=1e-6)
    assert ours.std_error == pytest.approx(np.sqrt(slope @ peer.bread @ slope), rel=1e-4)


def test_a_slope_that_separates_counts_as_zero_with_a_warning(caplog):
    data = frame(3)
    without = margins("y ~ x | unit[z]", data[data.unit > 0]).estimate
    data.loc[data.unit == 0, "y"] = 1 * (data.z > 0)
    assert_allclose(margins("y ~ x | unit[z]", data).estimate, without * (data.unit > 0).mean())
    assert "In 1 of 8 units an infinite slope" in caplog.text


def test_the_mean_of_linear_slopes_has_the_error_of_a_mean_when_clustered():
    data = frame(4, n=30, T=12).groupby("unit").head(6)
    slopes = np.array([np.polyfit(own.z, own.v, 1)[0] for _, own in data.groupby("unit")])
    ours = margins("v ~ 1 | unit[z]", data, family="gaussian", vcov="cluster").loc["z"]
    assert [ours.estimate, ours.std_error] == pytest.approx([slopes.mean(), slopes.std() / 30**0.5])


@pytest.mark.parametrize(
    ("right", "estimator", "identified"),
    [
        ("x*female | unit", "MLE", ["x"]),
        ("x*female | unit", "within", ["x"]),
        ("x*female | unit", "pooled", ["x", "female"]),
        ("x*female | unit", "CRE", ["x", "female"]),
        ("x + I(2 * x) | unit", "MLE", ["x"]),
        ("x + I(2 * x) | unit", "pooled", ["x"]),
        ("x + twice + d | unit", "MLE", ["d"]),
        ("x + twice + d | unit", "FD", ["d"]),
        ("x + twice + d | unit", "pooled", ["d"]),
        ("age + x + C(t) | unit", "MLE", ["x"]),
        ("age + x + C(t) | unit", "within", ["x"]),
        ("age + I(age^2) + x | unit + t", "MLE", ["x"]),
        ("x + x:t | unit + t", "MLE", ["x"]),
        ("x | unit[age] + t", "MLE", ["x"]),
        ("x + C(t) | unit[age]", "MLE", ["x"]),
        ("x + z | unit[z]", "MLE", ["x", "z"]),
        ("x | unit[z]", "within", ["x"]),
        ("x + sqrt(t) | unit", "MLE", ["x"]),
    ],
)
def test_what_is_not_identified_is_left_out(right, estimator, identified, caplog):
    data = frame(5, n=30, T=6)
    data = data.assign(female=data.unit % 2, twice=2 * data.x, age=1e4 + data.t + data.unit % 7)
    result = fit(f"v ~ {right}", data, time="t", family="gaussian", estimator=estimator)[estimator]
    assert list(result.margins().index) == identified
    assert ("margin for" in caplog.text) == (len(identified) == 1 and "2 * x" not in right)


def test_a_level_that_only_dropped_units_have_costs_only_its_own_margin():
    data = frame(6)
    data.loc[data.unit == 0, ["y", "g"]] = [1, "rare"]
    assert list(margins("y ~ x + g | unit", data).index) == ["x", "g[b]", "g[c]"]
    with pytest.raises(InputError, match="cannot measure"):
        margins("y ~ x + C(g, 'rare') | unit", data)


@pytest.mark.parametrize("estimator", ["MLE", "AH", "within", "FD", "GLS", "pooled", "RE", "GEE"])
@pytest.mark.parametrize("vcov", [None, "cluster"])
def test_linear_margins_are_sums_of_coefficients(estimator, vcov):
    data = frame(7, n=30, T=10).groupby("unit").head(5)
    data["t"] = data.groupby("unit").cumcount()
    keys = {"family": "gaussian", "time": "t", "estimator": estimator, "vcov": vcov}
    result = fit("v ~ x + I(x^2) + d | unit", data, **keys)[estimator]
    ours, terms, weights = result.margins(), ["x", "I(x^2)"], np.array([1, 2 * data.x.mean()])
    assert ours.estimate["x"] == pytest.approx(weights @ result.coefficients.estimate[terms])
    assert_allclose(ours.iloc[1, :5].astype(float), result.coefficients.loc["d"], rtol=1e-6)
    if estimator not in ("MLE", "AH") or (estimator, vcov) == ("MLE", None):
        # The others allow for sampling the x too.
        variance = weights @ result.vcov.loc[terms, terms] @ weights
        assert ours.std_error["x"] == pytest.approx(np.sqrt(variance))


@pytest.mark.parametrize("estimator", ["pooled", "RE", "CRE"])
@pytest.mark.parametrize("family", ["probit", "poisson", "tobit", "ordered-probit"])
def test_a_normal_effect_is_integrated_out_as_in_closed_form(estimator, family):
    data, rng = frame(8, n=40, T=6), np.random.default_rng(0)
    data["v"] += 1.5 * rng.normal(size=40)[data.unit]
    data = data.assign(y=1 * (data.v > 0), hours=data.v.clip(lower=0), w=1 + data.unit % 3)
    data["rank"], data["count"] = np.digitize(data.v, [-1, 0, 1]), rng.poisson(np.exp(data.v / 2))
    outcome, start, _, response = FAMILIES[family]
    keys = {"family": family, "estimator": estimator, "weights": "w"}
    result = fit(f"{outcome} ~ x*d | unit", data, **keys)[estimator]
    means = data.assign(xd=data.x * data.d).groupby("unit")[["x", "d", "xd"]].transform("mean")
    k = 7 if estimator == "CRE" else 4

    def mean(theta, f):
        eta = np.column_stack([np.ones(len(f)), f.x, f.d, f.x * f.d, means])[:, :k] @ theta[:k]
        phi, sd = theta[k : k + len(start)], 0 if estimator == "pooled" else theta[-1]
        if family == "poisson":
            eta = eta + sd**2 / 2
        elif family == "tobit":
            phi = np.hypot(phi, sd)
        else:
            eta, phi = eta / np.hypot(1, sd), phi / np.hypot(1, sd)
        return np.average(response(eta, phi), axis=1, weights=data.w)

    def both(theta):
        in_x = mean(theta, data.assign(x=data.x + 1e-4)) - mean(theta, data.assign(x=data.x - 1e-4))
        return np.r_[in_x / 2e-4, mean(theta, data.assign(d=1)) - mean(theta, data.assign(d=0))]

    theta = result.coefficients.estimate.to_numpy()
    slope = differences(both, theta, 1e-4)
    check(result.margins(), [(both(theta), np.sqrt(np.diag(slope.T @ result.vcov @ slope)))])


def test_a_model_without_an_intercept_has_the_same_margins():
    data = frame(9)
    with_one, without = (margins(f"y ~ {r} | unit", data, "pooled") for r in ("g + x", "0 + g + x"))
    pd.testing.assert_frame_equal(with_one, without, rtol=1e-6)


@pytest.mark.parametrize("effects", ["unit", "unit + t"])
@pytest.mark.parametrize(("estimator", "label"), [("FV", "analytical"), ("DJ", "jackknife")])
def test_margins_get_the_correction_of_partial_effects(estimator, label, effects):
    data, keys = frame(10, n=40, T=16), {"time": "t", "estimator": estimator}
    plain = fit(f"y ~ x + d | {effects}", data, **keys)[estimator].partial_effects()
    # The same model, in which each variable is spread over two columns.
    ours = margins(f"y ~ I(x + d) + I(x - 2*d) | {effects}", data, **keys)
    assert_allclose(ours.estimate, plain.estimate, rtol=1e-6)
    assert set(ours.correction) == {label}


def test_the_jackknife_passes_over_what_a_half_does_not_identify():
    data = frame(11, n=60, T=12)
    data["t"] = data.groupby("unit").cumcount()
    fits = fit("y ~ x + I(t > 7) | unit", data, time="t", estimator="MLE,DJ")
    assert list(fits["DJ"].margins().correction) == ["jackknife", "none"]
    assert fits["DJ"].margins().estimate.iloc[1] == pytest.approx(
        fits["MLE"].margins().estimate.iloc[1]
    )


def test_estimators_without_margins_say_so(caplog):
    fits = fit("y ~ x | unit", frame(12, n=30, T=8), family="logit", estimator="MLE,CML,RP")
    assert ["margins" in each for each in fits.to_dict(margins=True)["fits"]] == [
        True,
        False,
        False,
    ]
    assert "CML has no margins" in caplog.text and "RP has no margins" in caplog.text
    with pytest.raises(InputError, match="does not estimate the unit effects"):
        fits["CML"].margins()


@pytest.mark.parametrize(
    ("right", "named"),
    [("x + log(e) + d", None), ("x + I(x^2) + d", "x"), ("x*d", "x, d"), ("x + g", "g")],
)
def test_partial_effects_warn_where_columns_share_a_variable(right, named, caplog):
    fit(f"y ~ {right} | unit", frame(), estimator="MLE,AH").format("text", partial_effects=True)
    assert caplog.text.count("--margins") == bool(named)
    assert not named or f"effects of {named}, which" in caplog.text


def test_every_format_has_them():
    for style in ("text", "md", "tex"):
        assert "0.008389" in cli("fit", *AME, "--format", style).stdout
    rows = csv.DictReader(io.StringIO(cli("fit", *AME, "--format", "csv").stdout))
    (age,) = (row for row in rows if (row["quantity"], row["term"]) == ("margin", "age"))
    assert (float(age["estimate"]), age["correction"]) == (pytest.approx(0.008389, 1e-4), "none")
