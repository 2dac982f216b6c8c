"""Every family, with true ancillary values and its log density written with scipy."""

import numpy as np
from scipy import stats

from hospido_mc.families import FAMILIES, family_class, get_family

ONE_INDEX = [name for name in FAMILIES if not family_class(name).multi_index]


def binary(cdf):
    return lambda y, eta: np.log(np.where(y == 1, cdf(eta), 1 - cdf(eta)))


def brackets(law, cuts, y, eta, sigma=1):
    edges = np.r_[-np.inf, cuts, np.inf]
    return np.log(
        law.cdf(edges[y.astype(int) + 1], eta, sigma) - law.cdf(edges[y.astype(int)], eta, sigma)
    )


def tobit(y, eta, sigma):
    law = stats.norm(eta, sigma)
    return np.select([y <= 0, y >= 2], [law.logcdf(y), law.logsf(y)], law.logpdf(y))


SPELLS = {
    "exponential": ((), lambda mu: stats.expon(scale=mu)),
    "weibull": ((1.5,), lambda mu, shape: stats.weibull_min(shape, scale=mu)),
    "gamma": ((2.5,), lambda mu, shape: stats.gamma(shape, scale=mu / shape)),
    "inverse-gaussian": ((4,), lambda mu, shape: stats.invgauss(mu / shape, scale=shape)),
    "lognormal": ((0.8,), lambda mu, sigma: stats.lognorm(sigma, scale=mu)),
    "loglogistic": ((0.6,), lambda mu, sigma: stats.fisk(1 / sigma, scale=mu)),
}


def spell(law, limit):
    def density(y, eta, *values):
        frozen = law(np.exp(eta), *values)
        return np.where(y >= limit, frozen.logsf(y), frozen.logpdf(y))

    return density


# id: (options, true ancillary values, log density)
CASES = {
    "probit": ({}, (), binary(stats.norm.cdf)),
    "logit": ({}, (), binary(stats.logistic.cdf)),
    "cloglog": ({}, (), binary(stats.gumbel_l.cdf)),
    "gompertz": ({}, (), binary(stats.gumbel_r.cdf)),
    "ordered-probit": (
        {"categories": 4},
        (0.6, 1.4),
        lambda y, e, *c: brackets(stats.norm, [0, *c], y, e),
    ),
    "ordered-logit": ({}, (1.0,), lambda y, e, *c: brackets(stats.logistic, [0, *c], y, e)),
    "poisson": ({}, (), lambda y, e: stats.poisson.logpmf(y, np.exp(e))),
    "negbin": ({}, (1.5,), lambda y, e, r: stats.nbinom.logpmf(y, r, r / (r + np.exp(e)))),
    "gaussian": ({}, (2,), lambda y, e, v: stats.norm.logpdf(y, e, np.sqrt(v))),
    "nonlinear": ({}, (0.5,), lambda y, e, v: stats.norm.logpdf(y, np.exp(e), np.sqrt(v))),
    "tobit": ({"upper": 2}, (1.2,), tobit),
    "truncated": (
        {"lower": -1},
        (0.7,),
        lambda y, e, s: stats.truncnorm.logpdf(y, (-1 - e) / s, np.inf, e, s),
    ),
    "interval": (
        {"cuts": [-1, 0, 1.5]},
        (1.2,),
        lambda y, e, s: brackets(stats.norm, [-1, 0, 1.5], y, e, s),
    ),
    "frontier": ({}, (1, 2), lambda y, e, s, ratio: stats.skewnorm.logpdf(y, -ratio, e, s)),
}
for name, (values, law) in SPELLS.items():
    CASES[name] = ({}, values, spell(law, np.inf))
    CASES[f"{name} censored"] = ({"limit": 2}, values, spell(law, 2))


def case(key):
    """The family, its true ancillary values, and the independent log density."""
    options, values, density = CASES[key]
    return get_family(key.split()[0], options), values, density
