"""Outcome models. A family's module is imported only when the family is used."""

import importlib
from collections.abc import Mapping
from typing import Any

from hospido_mc.errors import canonical
from hospido_mc.families.aliases import FAMILY_ALIASES
from hospido_mc.families.core.base import Family
from hospido_mc.options import read_options

FAMILIES = {
    "probit": "probit.Probit",
    "logit": "logit.Logit",
    "cloglog": "cloglog.Cloglog",
    "gompertz": "gompertz.Gompertz",
    "ordered-probit": "ordered.OrderedProbit",
    "ordered-logit": "ordered.OrderedLogit",
    "poisson": "poisson.Poisson",
    "negbin": "negbin.NegativeBinomial",
    "gaussian": "gaussian.Gaussian",
    "nonlinear": "nonlinear.Nonlinear",
    "tobit": "tobit.Tobit",
    "truncated": "truncated.Truncated",
    "interval": "interval.Interval",
    "frontier": "frontier.Frontier",
    "exponential": "exponential.Exponential",
    "weibull": "weibull.Weibull",
    "gamma": "gamma.Gamma",
    "inverse-gaussian": "inverse_gaussian.InverseGaussian",
    "lognormal": "lognormal.Lognormal",
    "loglogistic": "loglogistic.Loglogistic",
    "selection": "selection.Selection",
    "bivariate-probit": "bivariate_probit.BivariateProbit",
    "multinomial-logit": "multinomial_logit.MultinomialLogit",
    "multinomial-probit": "multinomial_probit.MultinomialProbit",
    "zip": "zip.ZeroInflatedPoisson",
    "bivariate-poisson": "bivariate_poisson.BivariatePoisson",
    "common-shock-poisson": "bivariate_poisson.CommonShockPoisson",
}


def family_class(name: str, own: Mapping[str, type[Family]] = {}) -> type[Family]:
    """Return the class of the named family, which is built in or among the user's `own`."""
    name = canonical(name, [*own, *FAMILIES], "family", FAMILY_ALIASES)
    if name in own:
        return own[name]
    module, _, member = FAMILIES[name].partition(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), member)


def get_family(
    name: str, options: Mapping[str, Any] | None = None, own: Mapping[str, type[Family]] = {}
) -> Family:
    """Return the named family, with its options read and checked."""
    chosen = family_class(name, own)
    return chosen(**read_options(chosen.options, options or {}, chosen.name))
