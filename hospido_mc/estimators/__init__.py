"""Estimators: a batch of panels in, estimates or failure reasons out.

An estimator's module is imported only when the estimator is used.
"""

import importlib

from hospido_mc.errors import canonical
from hospido_mc.estimators.description import Estimator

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


def get_estimator(name: str) -> Estimator:
    """By its name, in any letter case."""
    module, _, member = ESTIMATORS[canonical(name, ESTIMATORS, "estimator")].rpartition(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), member)
