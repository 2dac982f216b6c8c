import json
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import (
    DATA,
    check_blocks,
    differences,
    dummies,
    estimate,
    probit_terms,
    random_panel,
    stored_panel,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from hospido_mc.errors import InputError
from hospido_mc.estimators import ESTIMATORS
from hospido_mc.estimators.fixed.arellano_hahn.penalty import Penalised
from hospido_mc.families import get_family
from hospido_mc.likelihood.objective import Likelihood
from hospido_mc.likelihood.sample import prepare
from hospido_mc.solvers.settings import Solver

REFERENCE = [
    pytest.param(case, name, id=f"{case['data'][5:-4]}-{case['family']}-{name}")
    for case in json.loads((DATA / "corrections.json").read_text())
    for name in case["estimates"]
    if name in ESTIMATORS
]
SHAPES = [(), ("dummy",), ("continuous",), ("continuous", "dummy")]
CORE = ["MLE", "AH", "AH-concentrated", "AH-intercept", "DJ"]


@pytest.mark.parametrize("solver", ["ENR", "NR", "BHHH"])
@pytest.mark.parametrize(("case", "name"), REFERENCE)
def test_reference_values(case, name, solver):
    result = estimate(name, stored_panel(case["data"], case["formula"]), case["family"], solver)
    assert result.failure[0] == ""
    assert dict(zip(result.names, result.theta[0], strict=True)) == pytest.approx(
        case["estimates"][name], abs=1e-5
    )
    assert (result.rows_used[0], result.units_used[0]) == (case["rows_used"], case["units_used"])


@pytest.mark.parametrize("family", ["probit", "logit"])
@pytest.mark.parametrize("slopes", SHAPES)
def test_mle_and_its_errors_match_a_fit_with_dummies(family, slopes):
    panel = random_panel(5, n=12, T=40, k=3, slopes=slopes, gaps=0.2, family=family, beta=0.3)
    ours = estimate("MLE", panel, family, Solver(tolerance=1e-14))
    used = panel.where(np.isin(np.arange(panel.n_rows), prepare(panel, get_family(family)).rows))
    design = np.hstack([used.x.T, dummies(used)])
    design = design[:, np.abs(np.diag(np.linalg.qr(design)[1])) > 1e-8]  # a lone cell's slope
    model = (sm.Probit if family == "probit" else sm.Logit)(used.y, design)
    peer = model.fit(disp=0, tol=1e-12)
    assert_allclose(ours.theta[0], peer.params[:3], atol=1e-9)
    assert_allclose(ours.std_error[0], peer.bse[:3], rtol=1e-6)
    assert ours.loglik[0] == pytest.approx(peer.llf, abs=1e-9)
    groups = {"groups": used.unit, "use_correction": False}
    clustered = model.fit(disp=0, cov_type="cluster", cov_kwds=groups)
    assert_allclose(
        estimate("MLE", panel, family, vcov="cluster").std_error[0], clustered.bse[:3], rtol=1e-6
    )


@pytest.mark.parametrize("bandwidth", [None, 0, 2])
@pytest.mark.parametrize("slopes", SHAPES)
@pytest.mark.parametrize("family", ["probit", "logit"])
def test_derivatives_match_finite_differences(family, slopes, bandwidth):
    sample = prepare(random_panel(2, n=8, T=16, slopes=slopes, gaps=0.2), get_family(family))
    objective = (
        Likelihood(sample) if bandwidth is None else Penalised(sample, bandwidth, "unbiased")
    )
    check_blocks(objective, sample)


def bias_term(panel, rows, eta, weight, intercept_only):
    """beta_i of one unit, straight from its definition."""
    _, s, h = probit_terms(panel.y[rows], eta)
    z = np.vstack([np.ones(len(eta)), panel.z[:, rows]])[: 1 if intercept_only else None]
    lag = np.abs(np.subtract.outer(panel.time[rows], panel.time[rows]))
    weights = np.where(lag == 0, 1, np.where(lag <= 2, weight(lag, len(eta)), 0))
    return -np.trace(np.linalg.solve((z * -h) @ z.T, (z * s) @ weights @ (z * s).T)) / 2


WEIGHTS = {
    "unbiased": lambda lag, T: T / np.maximum(T - lag, 1),
    "uniform": lambda lag, T: 1,
    "bartlett": lambda lag, T: 1 - lag / 3,
}


@pytest.mark.parametrize("name", ["AH", "AH-concentrated", "AH-intercept"])
@pytest.mark.parametrize(
    ("slope", "weights"), [("dummy", "unbiased"), ("continuous", "uniform"), ("dummy", "bartlett")]
)
def test_ah_maximises_its_definition_on_a_panel_with_gaps(name, slope, weights):
    panel = random_panel(8, n=4, T=50, k=1, slopes=[slope], gaps=0.25)
    assert len(prepare(panel, get_family("probit")).rows) == panel.n_rows

    def unit_value(theta, rows):
        z = np.vstack([np.ones(rows.sum()), panel.z[:, rows]])

        def value(alpha, penalised):
            eta = theta * panel.x[0, rows] + alpha @ z
            beta = bias_term(panel, rows, eta, WEIGHTS[weights], name == "AH-intercept")
            return probit_terms(panel.y[rows], eta)[0].sum() + beta * penalised

        best = optimize.root(
            lambda a: differences(lambda v: value(v, name == "AH"), a, 1e-4), [0, 0]
        )
        return value(best.x, True)

    def total(theta):
        return sum(unit_value(theta[0], panel.unit == i) for i in range(panel.n_units))

    ours = estimate(name, panel, bandwidth=2, weights=weights).theta[0]
    assert abs(differences(total, ours, 1e-3)[0]) < 1e-4
    assert total(ours) > max(total(ours + 0.01), total(ours - 0.01))


def test_jackknife_of_an_unbalanced_panel():
    panel = random_panel(4, n=60, T=9, gaps=0.15)
    place, size = np.arange(panel.n_rows) - panel.unit_start[panel.unit], np.diff(panel.unit_start)
    halves = [
        side
        for cut in (size // 2, (size + 1) // 2)
        for side in (place < cut[panel.unit], place >= cut[panel.unit])
    ]
    mean = sum(half.mean() / 2 * estimate("MLE", panel.where(half)).theta for half in halves)
    assert_allclose(estimate("DJ", panel).theta, 2 * estimate("MLE", panel).theta - mean, atol=1e-9)


def test_jackknife_leaves_period_dummies_uncorrected():
    panel = random_panel(4, n=150, T=6, k=1)
    x = np.vstack([panel.x, [panel.time == t for t in range(1, 6)]])
    panel = replace(panel, x=x, x_names=tuple("abcdef"))
    mle, dj = estimate("MLE", panel), estimate("DJ", panel)
    assert list(dj.uncorrected[0]) == [False] + [True] * 5
    assert_array_equal(dj.theta[0, 1:], mle.theta[0, 1:])
    assert dj.theta[0, 0] != mle.theta[0, 0]


@pytest.mark.parametrize("family", ["probit", "logit"])
@pytest.mark.parametrize("slopes", SHAPES[:3])
@pytest.mark.parametrize("name", CORE)
def test_nr_and_enr_agree_in_every_replication(name, slopes, family):
    batch = random_panel(6, n=20, T=6, slopes=slopes, gaps=0.1, panels=60, beta=0.8, family=family)
    dense, partitioned = (estimate(name, batch, family, solver) for solver in ("NR", "ENR"))
    assert [f.split(":")[0] for f in dense.failure] == [
        f.split(":")[0] for f in partitioned.failure
    ]
    good = dense.failure == ""
    assert_allclose(dense.theta[good], partitioned.theta[good], atol=1e-8)
    if name == "DJ":
        assert not good.all()


@given(st.integers(0, 10**6), st.sampled_from(SHAPES[:3]), st.sampled_from(CORE))
def test_a_panel_gets_the_same_bits_alone_and_in_a_batch(seed, slopes, name):
    batch = random_panel(seed, n=30, T=9, slopes=slopes, gaps=0.1, panels=3)
    together, alone = estimate(name, batch), estimate(name, batch.single(1))
    assert together.failure[1] == alone.failure[0]
    if not alone.failure[0]:
        assert_array_equal(together.theta[1], alone.theta[0])
        assert_array_equal(together.vcov[1], alone.vcov[0])


@given(st.integers(0, 10**6), st.integers(-9, 9), st.sampled_from(CORE))
def test_scale_and_origin_of_a_regressor_do_not_matter(seed, power, name):
    panel = random_panel(seed, n=60, T=10)
    moved = replace(panel, x=(panel.x + [[1000], [0]]) * [[10.0**power], [1]])
    assert_allclose(
        estimate(name, moved).theta * [10.0**power, 1], estimate(name, panel).theta, atol=1e-8
    )


def test_the_default_tolerance_gives_theta_to_eight_decimals():
    batch = random_panel(9, n=100, T=6, panels=200, beta=1.0)
    for name in ("MLE", "AH"):
        tight = estimate(name, batch, solver=Solver(tolerance=1e-15))
        assert_allclose(estimate(name, batch).theta, tight.theta, atol=1e-8, rtol=0)


def test_a_panel_of_many_pieces_matches_its_own_score():
    panel = random_panel(1, n=3000, T=8, gaps=0.1)
    doubled = panel.take(np.tile(np.arange(panel.n_units), 2), np.array([0, 2 * panel.n_units]))
    for name in ("MLE", "AH"):
        once, twice = estimate(name, panel), estimate(name, doubled)
        assert_allclose(twice.theta, once.theta, atol=1e-9)
        assert_allclose(twice.vcov * 2, once.vcov, rtol=1e-4)


def test_the_iteration_limit_is_a_named_failure():
    result = estimate("MLE", random_panel(1), solver=Solver(max_iterations=1))
    assert result.failure[0] == "iteration-limit"


def test_nr_refuses_a_hessian_that_is_too_large():
    with pytest.raises(InputError, match="Use the solver ENR"):
        estimate("MLE", random_panel(1, n=20_000, T=8), solver="NR")


def test_threads_do_not_change_a_bit():
    panel = random_panel(1, n=30_000, T=10, gaps=0.05)
    for name in ("MLE", "AH"):
        one, two = (estimate(name, panel, solver=Solver(threads=threads)) for threads in (1, 2))
        assert_array_equal([one.theta, one.std_error], [two.theta, two.std_error])


@pytest.mark.parametrize("name", ["MLE", "AH", "DJ"])
@pytest.mark.parametrize("slopes", [[], ["continuous"]])
def test_the_zigzag_reaches_newtons_estimates_and_errors(name, slopes):
    batch = random_panel(8, n=40, T=16, slopes=slopes, gaps=0.1, panels=4)
    newton, by_turns = (estimate(name, batch, solver=solver) for solver in ("ENR", "zigzag"))
    assert set(by_turns.failure) == {""} and (by_turns.iterations != newton.iterations).any()
    assert_allclose(by_turns.theta, newton.theta, atol=1e-7)
    assert_allclose(by_turns.vcov, newton.vcov, rtol=1e-3, atol=1e-7)


def test_the_zigzag_names_separation_and_its_own_limit():
    panel = random_panel(9, k=1)
    separated = replace(panel, x=panel.y[None] + np.cos(panel.time) / 4)
    assert estimate("MLE", separated, solver="zigzag").failure[0].startswith("separation")
    assert (
        estimate("MLE", panel, solver=Solver("zigzag", max_iterations=1)).failure[0]
        == "iteration-limit"
    )
