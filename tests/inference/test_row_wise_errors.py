"""`vcov: hetero`, against fixest and against clusters of one row each."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from numpy.testing import assert_allclose

import hospido_mc
from hospido_mc.designs.simulate import Streams
from hospido_mc.study.config.study import load_study
from hospido_mc.study.execution.batch import Batch, run_batch

LINEAR = {"family": "gaussian", "estimator": "within,MLE", "time": "period"}
# From fixest 0.14.2: se(fit, vcov = "hetero") after feglm, fepois and feols, with glm.tol = 1e-12.
FIXEST = [
    ("binary", "y ~ kids + d | unit", {"family": "logit"}, [0.105350840262, 0.220476668018]),
    ("counts", "y ~ x | unit + period", {"family": "poisson"}, [0.0718675260436]),
    ("long", "y ~ x + d | unit", LINEAR, [0.0914541211297, 0.2302254326034]),
    (
        "long",
        "y ~ x + d | unit + period",
        LINEAR | {"weights": "1 + period % 3"},
        [0.102157604892, 0.251560055778],
    ),
]


def fit(name="long", formula="y ~ x + d | unit", **settings):
    return hospido_mc.fit(formula, DATA / "r" / f"{name}.csv", **{"vcov": "hetero"} | settings)


@pytest.mark.parametrize(("name", "formula", "settings", "expected"), FIXEST)
def test_the_standard_errors_are_those_of_fixest(name, formula, settings, expected):
    for each in fit(name, formula, **{"estimator": "MLE"} | settings).values():
        assert each.vcov_type == "hetero"
        assert_allclose(np.sqrt(np.diag(each.vcov))[: len(expected)], expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["HC1", "white", "heteroskedastic"])
def test_other_packages_names_and_the_note(name):
    text = str(fit(vcov=name, **LINEAR))
    assert "robust to heteroskedasticity" in text and "luster" not in text


def test_a_study_gives_what_clusters_of_one_row_do():
    def results(design, **top):
        design = {"n": 80, "T": 8, "margins": "x"} | design
        (case,) = load_study({"design": design, "estimators": ["MLE", "FV", "DJ"], **top}).cases
        return run_batch(Batch(case.design, Streams(0), (1, 2), case.methods))

    for ours, theirs in zip(results({}, vcov="hetero"), results({"cluster": "i^t"}), strict=True):
        assert np.isfinite(ours.std_error).all()
        assert_allclose(ours.std_error, theirs.std_error)
        assert_allclose(ours.get("t_df"), theirs.get("t_df"))


def test_hausmans_test_is_clustered_by_unit():
    ours, clustered = (fit(vcov=kind, **LINEAR).hausman() for kind in ("hetero", "cluster"))
    assert ours == clustered


def test_a_term_that_rests_on_few_rows_gets_a_warning():
    data = pd.read_csv(DATA / "r" / "long.csv").assign(rare=lambda f: 1.0 * (f.index % 90 == 0))
    fits = hospido_mc.fit("y ~ x + rare | unit", data, vcov="hetero", **LINEAR)
    (warning,) = fits["within"].warnings
    assert "for rare" in warning and "for x" not in warning


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cluster": "period"}, "Leave out it or the clusters"),
        ({"bootstrap": 10}, "Ask for one"),
        ({"estimator": "GLS"}, "scores belong to whole units"),
        ({"estimator": "PB"}, "no row-wise robust"),
        ({"vcov": "HC3"}, "'hetero' is HC1"),
    ],
)
def test_what_cannot_be_row_wise_is_refused(settings, message):
    with pytest.raises(hospido_mc.InputError, match=message):
        fit(**LINEAR | settings)
