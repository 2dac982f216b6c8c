from dataclasses import replace

import numpy as np
import pytest
from helpers import dummies, estimate, random_panel, separable
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from hospido_mc.likelihood.separation import by_linear_program, informative_rows


@given(
    st.integers(0, 10**6), st.sampled_from([(0, 2), (1, 2), (1, 4), (2, 3), (3, 2)]), st.booleans()
)
def test_every_rule_agrees_with_the_definition(seed, shape, some_without_pull):
    rng, (slopes, values) = np.random.default_rng(seed), shape
    start = np.r_[0, np.cumsum(rng.integers(1, 7, size=3))]
    z = rng.integers(0, values, size=(slopes, start[-1])).astype(float)  # with many ties
    pull = rng.choice([-1.0, 1.0, 1.0, 0.0 if some_without_pull else -1.0], size=start[-1])
    expected = []
    for first, end in zip(start[:-1], start[1:], strict=True):
        design, own = np.vstack([np.ones(start[-1]), z]).T[first:end], pull[first:end]
        signed = np.vstack([design * np.where(own == 0, 1, own)[:, None], -design[own == 0]])
        expected += list(first + np.flatnonzero(~separable(signed)[: end - first]))
    for rule in (informative_rows, by_linear_program):
        assert sorted(rule(pull, z, start[:-1], start[1:])[0]) == expected


def test_the_other_cell_stays():
    pull, z = np.array([1.0, 1, -1, 1, 1]), np.array([[0.0, 1, 1, 0, 1]])
    assert list(informative_rows(pull, z, np.array([0]), np.array([5]))[0]) == [1, 2, 4]


@pytest.mark.parametrize("family", ["probit", "logit"])
@pytest.mark.parametrize("solver", ["ENR", "NR", "BHHH"])
def test_separation_is_declared_exactly_when_a_linear_program_finds_it(family, solver):
    batch = random_panel(3, n=9, T=3, panels=150, beta=1.0, family=family)
    batch.x[1] = batch.x[1] > 0
    results, separated = estimate("MLE", batch, family, solver), 0
    for p in np.flatnonzero(~np.isnan(results.theta).any(axis=1)):
        panel = batch.single(p)
        share = np.bincount(panel.unit, panel.y) / 3
        panel = panel.where((share % 1 > 0)[panel.unit])
        signed = np.hstack([panel.x.T, dummies(panel)]) * (2 * panel.y - 1)[:, None]
        program = optimize.linprog(-signed.sum(0), -signed, np.zeros(len(signed)), bounds=(-1, 1))
        separated += program.fun < -1e-7
        assert results.failure[p].split(":")[0] == ("separation" if program.fun < -1e-7 else "")
    assert 20 < separated < 130


def test_the_separating_regressor_is_named():
    panel = random_panel(1, n=60, k=3)
    panel.x[1] = (panel.y == 1) & (panel.x[1] > 1)
    assert estimate("MLE", panel).failure[0] == "separation: x1"
    assert estimate("AH", panel).failure[0] == "separation: x1"


def test_a_panel_without_information_fails_alone():
    batch = random_panel(1, panels=3)
    batch.y[250:500] = 1
    for name in ("MLE", "AH", "AH-concentrated", "AH-intercept", "DJ"):
        assert list(estimate(name, batch).failure) == ["", "no-information", ""]
        assert estimate(name, replace(batch, y=batch.y * 0)).failure[0] == "no-information"
