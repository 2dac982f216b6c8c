"""The MLE with several sets of effects, against dummies and linear programs."""

from dataclasses import replace

import numpy as np
import pytest
from cases import CASES, case
from crossed_panels import all_dummies, crossed_panel, with_dummies
from helpers import estimate, probit_terms, separable
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hospido_mc.families import get_family
from hospido_mc.likelihood.sample import prepare

PROBIT, GAUSSIAN = get_family("probit"), get_family("gaussian")


def used_part(panel, family=PROBIT):
    return panel.where(np.isin(np.arange(panel.n_rows), prepare(panel, family).rows))


def check_against_dummies(panel, family, vcov="observed"):
    ours = estimate("MLE", panel, family, vcov=vcov)
    theirs = estimate("MLE", with_dummies(used_part(panel, family)), family, vcov=vcov)
    assert ours.failure[0] == theirs.failure[0] == ""
    same = [theirs.names.index(name) for name in ours.names]
    assert_allclose(ours.theta[0], theirs.theta[0, same], rtol=1e-6, atol=1e-7)
    assert_allclose(ours.std_error[0], theirs.std_error[0, same], rtol=2e-4)
    assert_allclose(ours.loglik, theirs.loglik, rtol=1e-9)


@pytest.mark.parametrize("key", CASES)
def test_every_family_matches_a_fit_with_dummies(key):
    family, values, _ = case(key)
    keys = {"n": 40, "T": 14, "gaps": 0.2, "family": family, "ancillary": values}
    if key == "frontier":  # its skewness needs long panels
        keys |= {"n": 60, "T": 60}
    check_against_dummies(crossed_panel(1, offset=True, weights=True, **keys), family)


@pytest.mark.parametrize("vcov", ["observed", "expected", "cluster"])
@pytest.mark.parametrize(
    ("sets", "slopes"),
    [
        (["island"], []),
        (["period", "firm"], []),
        (["period", "island", "firm"], ["continuous"]),
        (["period"], ["dummy"]),
        (["firm"], ["dummy", "continuous"]),
    ],
)
def test_disconnected_nested_and_sloped_effects(sets, slopes, vcov):
    panel = crossed_panel(2, sets, n=60, T=16, k=9, beta=0.2, gaps=0.25, slopes=slopes)
    check_against_dummies(panel, PROBIT, vcov)


def test_against_newtons_method_on_the_whole_design():
    panel = used_part(crossed_panel(3, ["island"], offset=True, weights=True, n=45, gaps=0.2))
    design = np.hstack([panel.x.T, all_dummies(panel)])
    beta = np.zeros(design.shape[1])
    for _ in range(25):
        value, score, curvature = panel.weights * probit_terms(
            panel.y, design @ beta + panel.offset
        )
        inverse = np.linalg.pinv(-design.T * curvature @ design, rcond=1e-12)
        beta += inverse @ design.T @ score
    ours = estimate("MLE", panel)
    assert_allclose(ours.theta[0], beta[:2], rtol=1e-7)
    assert_allclose(ours.vcov[0], inverse[:2, :2], rtol=2e-4)
    assert_allclose(ours.loglik[0], value.sum())


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_rows_dropped_are_those_that_the_effects_can_fit_perfectly(seed):
    panel = crossed_panel(seed, n=6, T=5, gaps=0.3)
    expected = ~separable(all_dummies(panel) * (2 * panel.y - 1)[:, None])
    assert_array_equal(np.sort(prepare(panel, PROBIT).rows), np.flatnonzero(expected))


def test_a_block_is_dropped_though_every_unit_and_period_varies():
    outcomes = np.array([[1, 0, 1, 1], [0, 1, 1, 1], [0, 0, 1, 0], [0, 0, 0, 1]], dtype=float)
    panel = replace(crossed_panel(0, n=4, T=4), y=outcomes.ravel())
    assert prepare(panel, PROBIT).rows.tolist() == [0, 1, 4, 5, 10, 11, 14, 15]


def test_singletons_are_dropped_repeatedly():
    panel = crossed_panel(0, n=4, T=2, family="gaussian", ancillary=(1,))
    chain = replace(panel, groups={"firm": np.array([0, 1, 0, 1, 1, 2, 2, 3])})
    with np.errstate(divide="ignore"):  # what is left fits exactly
        assert prepare(chain, GAUSSIAN).rows.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_regressor_that_the_effects_absorb_together_is_dropped(scale):
    panel = crossed_panel(4, n=40, gaps=0.3)
    age = scale * (20 + panel.unit % 7 + panel.time)
    wider = replace(panel, x=np.vstack([age, panel.x]), x_names=("age", *panel.x_names))
    assert_allclose(estimate("MLE", wider).theta[0], [np.nan, *estimate("MLE", panel).theta[0]])


@pytest.mark.parametrize("sets", [["period"], ["island"], ["period", "island", "firm"]])
@pytest.mark.parametrize("trend", [False, True])
def test_the_count_of_free_effects_is_the_rank_of_the_dummies(sets, trend):
    panel = crossed_panel(5, sets, gaps=0.2, family="gaussian", ancillary=(1,))
    if trend:
        panel = replace(panel, z=panel.time[None] + 0.0, z_names=("t",))
    rank = np.linalg.matrix_rank(all_dummies(used_part(panel, GAUSSIAN)))
    assert prepare(panel, GAUSSIAN).n_effects().tolist() == [rank]


def test_a_long_chain_of_units_and_groups():
    panel = crossed_panel(6, n=120, T=6, family="gaussian", ancillary=(1,))
    link = np.random.default_rng(0).permutation(120)[panel.unit] + panel.time % 2
    check_against_dummies(replace(panel, groups={"firm": link}), GAUSSIAN)


def test_a_panel_does_not_depend_on_its_batch():
    batch = crossed_panel(7, ["period", "firm"], weights=True, n=12, T=6, panels=12, gaps=0.1)
    together = estimate("MLE", batch)
    assert {""} < set(together.failure)  # some are separated
    for p in range(batch.n_panels):
        alone = estimate("MLE", batch.single(p))
        assert alone.failure[0] == together.failure[p]
        if not alone.failure[0]:
            assert_array_equal(alone.theta[0], together.theta[p])
