"""The rules of integration, against moments and integrals that are known in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from hospido_mc.integration.rules import DISTRIBUTIONS, gauss_hermite, standard_rule, trapezoid


def test_a_product_rule_is_exact_up_to_each_dimension_s_own_degree():
    (first, second), weights = gauss_hermite(4, 2)
    assert len(weights) == 8
    assert weights @ (first**6 * second**2) == pytest.approx(15)
    assert weights @ second**4 == pytest.approx(1)  # two nodes miss the true value of 3


@pytest.mark.parametrize("dimensions", [1, 2, 3, 5])
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_standard_rules_have_standardised_points(dimensions, distribution):
    points, weights = standard_rule(dimensions, distribution)
    assert_allclose(points @ weights, 0, atol=1e-12)
    assert_allclose(points * weights @ points.T, np.eye(dimensions), atol=0.03)


def test_the_trapezoid_rule_integrates_a_steep_probit():
    (points,), weights = trapezoid(8, 400)
    expected = special.ndtr(3 / np.sqrt(1 + 20**2))
    assert weights @ special.ndtr(3 + 20 * points) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_an_adapted_rule_is_exact_for_narrow_normal_likelihoods(dimensions):
    rng, identity = np.random.default_rng(dimensions), np.eye(dimensions)
    loadings = 0.05 * (identity + np.tril(rng.normal(size=identity.shape), -1))
    noise, observed = loadings @ loadings.T, 2 * rng.normal(size=(4, dimensions))
    variance = np.linalg.inv(identity + np.linalg.inv(noise))
    mode = observed @ np.linalg.inv(identity + noise)
    root = np.tile(np.linalg.cholesky(variance), (4, 1, 1))
    points, log_weights = gauss_hermite(*[3] * dimensions).adapted(mode, root)
    errors = np.moveaxis(points, 0, -1) - observed[:, None]
    found = special.logsumexp(log_weights + stats.multivariate_normal(cov=noise).logpdf(errors), 1)
    assert_allclose(found, stats.multivariate_normal(cov=identity + noise).logpdf(observed))
