"""Variables of periods and groups, initial outcomes, pi, the cdfs, and T in terms of n."""

import json

import numpy as np
import pandas as pd
import pytest
from drawn_designs import GENERAL, design_of, draw, with_variables
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hospido_mc import InputError
from hospido_mc.designs.simulate import Streams, draw_panel
from hospido_mc.study.config.study import load_study

DRAW = "normal(0, 1)"
IN_STATES = with_variables(
    state={"unit": "floor(uniform(0, 5))"},
    g={"period": "lag(g) / 2 + normal(0, 1)", "initial": DRAW},
    c={"by": "state", "value": DRAW},
    s={"by": "state^t", "value": "0.8 * lag(s) + normal(g, 1)"},
    era={"by": "floor(t / 3)", "value": DRAW},
) | {"n": 40, "redraw": "all", "index": "b * x + g + c + s + era"}


@pytest.mark.parametrize(
    "name", ["nickell", "fixed-or-random", "dhaene-jochmans-2011", "jochmans-2018"]
)
def test_designs_keep_the_keys_of_their_stored_results(name):
    stored = json.loads((ROOT / "results" / name / "manifest.json").read_text())["designs"]
    assert [case.design.key for case in load_study(name).cases] == [d["key"] for d in stored]


@pytest.mark.parametrize(
    ("name", "groups"),
    [("g", ["t"]), ("c", ["state"]), ("s", ["state", "t"]), ("era", ["third"])],
)
def test_each_group_has_one_value_of_its_own(name, groups):
    values, state, t = draw(IN_STATES, name, "state", "t", replications=(1, 2))
    replication = np.indices(values.shape)[0]
    columns = {"v": values, "state": state, "t": t, "third": t // 3, "r": replication}
    frame = pd.DataFrame({key: column.ravel() for key, column in columns.items()})
    by_group = frame.groupby(["r", *groups]).v
    assert (by_group.nunique() == 1).all() and by_group.first().is_unique


def test_shared_draws_have_their_law():
    block = with_variables(
        state={"unit": "ceil(i / 2)"},
        c={"by": "state", "value": "normal(1, 2)"},
        s={"by": "state^period", "value": "0.8 * lag(s) + normal(0, 0.6)", "initial": DRAW},
    )
    c, s = (values[::2] for values in draw(block, "c", "s"))
    assert stats.kstest(c[:, 0], stats.norm(1, 2).cdf).pvalue > 0.001
    assert_allclose(s.std(axis=0), 1, atol=0.06)
    assert np.corrcoef(s[:, 2], s[:, 3])[0, 1] == pytest.approx(0.8, abs=0.03)
    (g,) = draw(with_variables(g={"period": "uniform(2, 3)"}) | {"n": 2, "T": 2000}, "g")
    assert stats.kstest(g[0], stats.uniform(2, 1).cdf).pvalue > 0.001


@given(st.lists(st.integers(1, 50), min_size=1, max_size=3, unique=True), st.booleans())
def test_shared_draws_depend_on_neither_the_batch_nor_the_model(numbers, redrawn):
    block = IN_STATES | {"family": "gaussian", "parameters": {"b": 1, "sigma2": 1}, "n": 9}
    block |= {"redraw": "all" if redrawn else "errors", "initial_outcome": "normal(c, 1)"}
    longer = block | {"model": "y ~ x + lag(s, 4) | unit", "truth": {"lag(s, 4)": 0}}
    batch = draw_panel(design_of(longer), Streams(1, 2), numbers).single(len(numbers) - 1)
    assert_array_equal(batch.y, draw_panel(design_of(block), Streams(1, 2), numbers[-1:]).y)


def test_a_dynamic_probit_can_start_from_its_stationary_law():
    stationary = "bernoulli(normal_cdf(a) / (1 - normal_cdf(a + b) + normal_cdf(a)))"
    block = GENERAL | {"n": 40_000, "variables": {"a": {"unit": "-0.8"}}}
    block |= {"index": "a + b * lag(y)", "model": "y ~ lag(y) | unit"}
    (y,) = draw(block | {"initial_outcome": stationary}, "y")
    (long_run,) = draw(block | {"burn_in": 30}, "y")
    assert_allclose(y.mean(axis=0), long_run.mean(), atol=0.01)


def test_an_initial_outcome_is_exact_and_its_draws_are_new_in_each_replication():
    block = with_variables(a={"unit": DRAW}) | {"family": "gaussian", "n": 30}
    block |= {"parameters": {"b": 0.6, "sigma2": 1}, "index": "a + b * lag(y)"}
    block |= {"model": "y ~ lag(y) | unit"}
    a, y = draw(block | {"initial_outcome": "a / (1 - b) + 1 / sqrt(1 - b^2)"}, "a", "y")
    assert_allclose(y[:, 0], a[:, 0] / 0.4 + 1.25)
    a, y = draw(block | {"initial_outcome": "normal(a, 1)"}, "a", "y", replications=(1, 2))
    assert (a[0] == a[1]).all() and (y[0, :, 0] != y[1, :, 0]).all()


@pytest.mark.parametrize(
    ("function", "law"),
    [
        ("normal_cdf", stats.norm),
        ("pnorm", stats.norm),
        ("logistic_cdf", stats.logistic),
        ("plogis", stats.logistic),
    ],
)
def test_cdfs_hold_far_into_the_tails(function, law):
    v, p = draw(with_variables(v="x^7", p=f"{function}(v)"), "v", "p")
    assert_allclose(p, law.cdf(v), rtol=1e-12, atol=1e-300)


def test_pi_gives_way_to_a_designs_own(tmp_path):
    assert (draw(with_variables(v="pi"), "v")[0] == np.pi).all()
    assert (draw(with_variables(v="pi") | {"parameters": {"b": 1, "pi": 2}}, "v")[0] == 2).all()
    block = with_variables(pi="lag(pi) + 1") | {"index": "b * pi", "model": "y ~ pi | unit"}
    assert_array_equal(draw(block, "pi")[0][0], np.arange(1, 7))
    assert design_of(block).targets[0].truth == 1
    (tmp_path / "d.csv").write_text("unit,period,pi\n1,1,5\n1,2,6\n2,1,7\n2,2,9\n")
    from_file = {key: block[key] for key in ("parameters", "index", "model")}
    design = design_of(from_file | {"data": str(tmp_path / "d.csv")})
    assert list(draw_panel(design, Streams(0), [1]).x[0]) == [5, 6, 7, 9]
    truth = design_of(GENERAL | {"truth": {"x": "b * pi / sqrt(3)"}}).targets[0].truth
    assert truth == pytest.approx(1.8137994)


def test_periods_in_terms_of_units():
    cases = load_study({"design": {"n": [10, 20], "T": ["n", "n / 2 + 1"]}, "estimators": "MLE"})
    sizes = [(case.columns["n"], case.columns["T"]) for case in cases.cases]
    assert sizes == [(10, 10), (10, 6), (20, 20), (20, 11)]
    assert cases.cases[0].design.key == design_of({"n": 10, "T": 10}).key


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_variables(g={"period": "x"}), "one value in each period"),
        (with_variables(g={"period": "lag(g) + i"}), "one value in each period"),
        (with_variables(g={"period": "lag(y)"}), "cannot depend on y"),
        (with_variables(c={"by": "ceil(i / 9)", "value": "t"}), "each group of ceil"),
        (with_variables(c={"by": "ceil(i / 9)", "value": "mean(x)"}), "each group of ceil"),
        (with_variables(c={"by": "state", "value": DRAW}), "'state' is not a parameter"),
        (with_variables(c={"by": "bernoulli(0.5)", "value": DRAW}), "cannot draw"),
        (with_variables(c={"by": "lag(y)", "value": DRAW}), "groups of 'c' cannot depend"),
        (with_variables(c={"by": "i + t", "value": DRAW}), "does not name groups"),
        (with_variables(c={"by": "t"}), "'by' with 'value'"),
        (with_variables(c={"unit": DRAW, "initial": "0"}), "All but 'unit'"),
        (with_variables(v="pi", pi=DRAW), "'pi' is not a parameter or an earlier"),
        ({"initial_outcome": "x"}, "0 or 1.*'initial'"),
        ({"initial_outcome": "0", "initial": "0"}, "not both"),
        ({"n": 9, "T": "n / 2"}, "whole number, not 4.5"),
        ({"T": "n * b"}, "'b' is not"),
        ({"T": "n / 0"}, "finite"),
    ],
)
def test_faults_are_named(change, message):
    with pytest.raises(InputError, match=message):
        design_of(GENERAL | change)


@pytest.mark.parametrize(
    ("index", "terms"),
    [("", ""), (" + r * lag(x)", " + lag(x)"), (" + r * lag(x, 2)", " + lag(x, 2)")],
)
def test_a_mean_is_the_same_in_the_model_and_in_the_index(index, terms):
    design = design_of(
        {
            "family": "gaussian",
            "n": 30,
            "T": 4,
            "parameters": {"b": 1, "c": 2, "sigma2": 1e-12} | ({"r": 0.5} if index else {}),
            "variables": {"x": DRAW},
            "index": f"b * x + c * mean(x){index}",
            "model": f"y ~ x + mean(x){terms} | unit",
        }
    )
    panel = draw_panel(design, Streams(1), [1, 2])
    x, mean = panel.x[:2]
    assert_allclose(mean, np.repeat(x.reshape(-1, 4).mean(axis=1), 4))
    assert_allclose(np.linalg.lstsq(panel.x.T, panel.y)[0][:2], [1, 2], atol=1e-5)
