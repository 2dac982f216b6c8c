import os
import runpy

import mpmath
import numpy as np
import pytest
from helpers import ROOT, shell
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import hospido_mc
from hospido_mc.core.panel import group_sums, offsets
from hospido_mc.families import get_family
from hospido_mc.kernels.compiled import kernel
from hospido_mc.kernels.traced.special import HAZARD_EXCESS
from hospido_mc.solvers import blocks

Z = np.linspace(-37, 37, 20_001)


def derivatives(family, y, eta):
    eta = np.asarray(eta, dtype=float)
    return get_family(family).evaluate(np.full(len(eta), float(y)), eta, np.empty((0, 0)), 4)[0]


@pytest.mark.parametrize("y", [0, 1])
def test_probit_matches_scipy_in_both_tails(y):
    sign, d = 2 * y - 1, derivatives("probit", y, Z)
    # Rounding z^2 / 2 alone costs either side 1e-13 at |z| = 37.
    assert_allclose(d[0], special.log_ndtr(sign * Z), rtol=5e-13)
    assert_allclose(d[1], sign * np.sqrt(2 / np.pi) / special.erfcx(-sign * Z / 2**0.5), rtol=5e-13)


@pytest.mark.parametrize("y", [0, 1])
def test_logit_matches_scipy_in_both_tails(y):
    sign, d = 2 * y - 1, derivatives("logit", y, Z)
    assert_allclose(d[0], special.log_expit(sign * Z), rtol=5e-15)
    assert_allclose(d[1], sign * special.expit(-sign * Z), rtol=5e-15)
    assert_allclose(d[2], -special.expit(Z) * special.expit(-Z), rtol=5e-15)


@pytest.mark.parametrize("z", [-37, -20, -6.5, -1, 0, 0.3, 4, 9, 20])
@pytest.mark.parametrize("family", ["probit", "logit"])
def test_four_derivatives_match_high_precision_differences(family, z):
    cdf = mpmath.ncdf if family == "probit" else mpmath.sigmoid
    with mpmath.workdps(150):
        exact = [float(d) for d in mpmath.diffs(lambda v: mpmath.log(cdf(v)), z, 4)]
    assert_allclose(derivatives(family, 1, [z])[:, 0], exact, rtol=1e-5, atol=1e-140)
    assert_allclose(derivatives(family, 1, [z])[:3, 0], exact[:3], rtol=1e-13)


@pytest.mark.parametrize("family", ["probit", "logit"])
def test_finite_far_out_and_nan_is_not_hidden(family):
    far = np.array([38, 40, 700, 710, 1e4, 1e10, 1e100])
    assert np.isfinite(derivatives(family, 1, np.r_[far, -far])).all()
    assert np.isnan(derivatives(family, 1, np.full(40, np.nan))).all()
    assert not np.isfinite(derivatives(family, 1, np.full(40, -np.inf))[0]).any()


@pytest.mark.parametrize("family", ["probit", "logit"])
def test_a_row_does_not_depend_on_its_place_in_the_vector_loop(family):
    eta = np.random.default_rng(1).normal(0, 3, 200)
    alone = np.hstack([derivatives(family, 1, [value]) for value in eta])
    assert_array_equal(derivatives(family, 1, eta), alone)


def test_the_script_derives_the_coefficients_in_use():
    script = runpy.run_path(str(ROOT / "tools" / "derive_hazard_polynomial.py"))
    assert script["coefficients"]() == HAZARD_EXCESS


@given(st.lists(st.integers(0, 30), min_size=1, max_size=6), st.integers(0, 1000))
def test_unit_sums_touch_only_their_own_rows(sizes, seed):
    """The masked loads read up to eight numbers at once; NaN all round must not leak in."""
    start = offsets(np.array(sizes)) + 5
    padded = np.full((2, start[-1] + 8), np.nan)
    padded[:, 5 : start[-1]] = np.random.default_rng(seed).normal(size=(2, sum(sizes)))
    sums, rows = np.empty(len(sizes)), np.full(sum(sizes) + 8, -1.0)
    _sum_and_spread(sums, rows, padded[0, 5:], padded[1, 5:], start)
    assert_allclose(sums, group_sums(padded.prod(axis=0)[5 : start[-1]], start - 5), atol=1e-12)
    assert_array_equal(rows, np.r_[np.repeat(sums, sizes), [-1] * 8])


@kernel
def _sum_and_spread(sums, rows, u, v, start):
    blocks.unit_dots(sums, u, v, start)
    blocks.spread(rows, sums, start)


def test_a_generic_processor_gives_the_same_results(tmp_path):
    """Without AVX or fused multiply-add, so the last bits may differ."""
    generic = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    shell("run", "smoke", "--out", tmp_path / "generic", env=os.environ | generic)
    assert [*tmp_path.rglob("*.bin"), *tmp_path.rglob("*.nbc")]
    native = hospido_mc.run("smoke", tmp_path / "native").replications()
    for ours, theirs in zip(
        native, hospido_mc.load_results(tmp_path / "generic").replications(), strict=True
    ):
        assert ours["failure"] == theirs["failure"]
        assert ours["estimate"] == pytest.approx(theirs["estimate"], abs=1e-12, nan_ok=True)
