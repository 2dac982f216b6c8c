"""A correction that does not help with three sets of effects says so, in fits and studies."""

import numpy as np
import pytest
from helpers import cli

from hospido_mc import fit

THREE_SETS = "y ~ x | pair + i^t + j^t"


def flows(countries=12, T=4):
    rng, size = np.random.default_rng(0), countries**2 * T
    pair, t = np.divmod(np.arange(size), T)
    x = rng.normal(size=size) / 2
    y = rng.poisson(np.exp(1 + x))
    return {"pair": pair, "i": pair // countries, "j": pair % countries, "t": t, "x": x, "y": y}


def about_sets(formula, estimator, family="poisson"):
    result = fit(formula, flows(), time="t", family=family, estimator=estimator)[estimator]
    return [warning for warning in result.warnings if "sets of effects" in warning]


@pytest.mark.parametrize("estimator", ["HK", "AH-concentrated"])
def test_a_correction_that_equals_the_mle_says_so(estimator):
    fits = fit(THREE_SETS, flows(), time="t", family="poisson", estimator=["MLE", estimator])
    plain, corrected = (each.coefficients.loc["x"] for each in fits.values())
    assert abs(corrected.estimate - plain.estimate) < 0.1 * plain.std_error
    assert "removes none of the bias" in about_sets(THREE_SETS, estimator)[0]


def test_the_jackknife_warns_that_it_overcorrects():
    assert "DJ overcorrects" in about_sets(THREE_SETS, "DJ")[0]


@pytest.mark.parametrize("estimator", ["HK", "DJ"])
def test_sets_that_others_contain_do_not_count(estimator):
    assert not about_sets("y ~ x | pair + i^t + t + j", estimator)


def test_a_static_linear_model_has_no_bias_to_overcorrect():
    assert not about_sets(THREE_SETS, "DJ", family="gaussian")


def test_a_study_keeps_the_warning_with_its_tables(tmp_path):
    config = tmp_path / "study.yaml"
    config.write_text(
        "replications: 2\nestimators: [HK]\ndesign:\n  family: poisson\n  n: 64\n  T: 4\n"
        "  parameters: {beta: 0.5}\n  index: 1 + beta * x\n"
        "  model: y ~ x | unit + origin^t + destination^t\n"
        "  variables:\n    x: normal(0, 1)\n    origin: {unit: ceil(i / 8)}\n"
        "    destination: {unit: i - 8 * ceil(i / 8)}\n"
    )
    cli("run", config, "--out", tmp_path / "out", "--jobs", 1, "--no-figures")
    tables = " ".join((tmp_path / "out" / "tables.txt").read_text(encoding="utf-8").split())
    assert "HK removes none of the bias" in tables
