"""Find an estimator by its name. A built-in one's module is imported only when it is used."""

import importlib
import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from hospido_mc.errors import InputError, canonical
from hospido_mc.estimators.aliases import ESTIMATOR_ALIASES
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator, Setting, find_objection
from hospido_mc.options import read_options

ESTIMATORS = {
    "MLE": "fixed.mle.MLE",
    "AH": "fixed.arellano_hahn.joint.AH",
    "AH-concentrated": "fixed.arellano_hahn.concentrated.AH_CONCENTRATED",
    "AH-intercept": "fixed.arellano_hahn.concentrated.AH_INTERCEPT",
    "DJ": "fixed.jackknife.estimator.DJ",
    "FV": "fixed.fv.FV",
    "HK": "fixed.hk.HK",
    "PS1": "fixed.profile_score.estimator.PS1",
    "PS2": "fixed.profile_score.estimator.PS2",
    "PS3": "fixed.profile_score.estimator.PS3",
    "PB": "fixed.parametric_bootstrap.estimator.PB",
    "CML": "fixed.cml.estimator.CML",
    "pooled": "random.pooled.POOLED",
    "RE": "random.random_effects.RE",
    "CRE": "random.random_effects.CRE",
    "RP": "random.random_parameters.RP",
    "LC": "random.latent_class.LC",
    "EC": "random.classification.EC",
    "NP-mixture": "random.nonparametric.NP_MIXTURE",
    "RE-gamma": "random.gamma_effects.RE_GAMMA",
    "Pitt-Lee": "random.pitt_lee.PITT_LEE",
    "Swamy": "random.swamy.SWAMY",
    "RC-probit": "random.random_probit.RC_PROBIT",
    "mixture-probit": "random.mixture_probit.MIXTURE_PROBIT",
    "Gibbs": "random.gibbs.estimator.GIBBS",
    "within": "moments.least_squares.WITHIN",
    "within-corrected": "moments.least_squares.WITHIN_CORRECTED",
    "FD": "moments.least_squares.FD",
    "GLS": "moments.gls.GLS",
    "AB": "moments.arellano_bond.AB",
    "GMM": "moments.gmm.GMM",
    "max-score": "moments.maximum_score.MAX_SCORE",
    "trimmed-LS": "moments.trimmed.TRIMMED",
    "GEE": "moments.gee.GEE",
}


def estimator_name(text: str, own: Collection[str] = ()) -> str:
    """Return the name that the text spells: a built-in estimator's, or one of the user's `own`."""
    return canonical(text, [*ESTIMATORS, *own], "estimator", ESTIMATOR_ALIASES)


def get_estimator(name: str) -> Estimator:
    """Return the built-in estimator of this name, in any letter case."""
    module, _, member = ESTIMATORS[canonical(name, ESTIMATORS, "estimator")].rpartition(".")
    return getattr(importlib.import_module(f"{__package__}.{module}"), member)


def estimate_with(estimator: str, problem: Problem, **options: Any) -> Estimates:
    """Apply a built-in estimator from within an `Estimator` of your own.

    Args:
        estimator: Its name, such as "MLE".
        problem: The one that your estimator was given.
        **options: The built-in estimator's, such as bandwidth=1.

    Returns:
        Its estimates for each of the problem's panels. They have no log likelihood, intervals or
        p-values of their own, since those would no longer hold once you change the estimates.

    Raises:
        InputError: The estimator does not apply to the model.

    Example:
        >>> import hospido_mc
        >>> def two_lags(problem):
        ...     return hospido_mc.estimate_with("AH", problem, bandwidth=2)
        >>> mine = hospido_mc.Estimator("AH with two lags", two_lags)
        >>> config = {"design": {"n": 50, "T": 8}, "estimators": ["two_lags"]}
        >>> hospido_mc.run(config, reps=5, jobs=1, plugins=[mine]).summary[0]["estimator"]
        'two_lags'
    """
    chosen = get_estimator(estimator)
    values = read_options(chosen.options, options, estimator)
    setting = Setting.of(problem.family, problem.panel.single(0))
    if objection := find_objection(chosen, setting, values, problem.vcov):
        raise InputError(f"{estimator} does not apply: {objection}")
    found = chosen.estimate(problem, **values)
    return replace(found, loglik=found.loglik * math.nan, interval=None, p_values={})
