"""Estimators: a batch of panels in, estimates or failure reasons out.

An estimator's module is imported only when the estimator is used.
"""

import importlib

from hospido_mc.errors import canonical
from hospido_mc.estimators.base import Estimator

ESTIMATORS = {
    "MLE": "mle.MLE",
    "AH": "ah.AH",
    "AH-concentrated": "ah_concentrated.AH_CONCENTRATED",
    "AH-intercept": "ah_concentrated.AH_INTERCEPT",
    "DJ": "dj.DJ",
    "FV": "fv.FV",
    "PS1": "profile_score.estimator.PS1",
    "PS2": "profile_score.estimator.PS2",
    "PS3": "profile_score.estimator.PS3",
    "CML": "cml.CML",
    "pooled": "mixed.pooled.POOLED",
    "RE": "mixed.random_effects.RE",
    "CRE": "mixed.random_effects.CRE",
    "RP": "mixed.random_parameters.RP",
    "LC": "mixed.latent_class.LC",
    "within": "linear.least_squares.WITHIN",
    "within-corrected": "linear.least_squares.WITHIN_CORRECTED",
    "FD": "linear.least_squares.FD",
    "GLS": "linear.least_squares.GLS",
    "AB": "linear.arellano_bond.AB",
    "trimmed-LS": "linear.trimmed.TRIMMED",
    "GEE": "linear.gee.GEE",
}


def get_estimator(name: str) -> Estimator:
    module, _, member = ESTIMATORS[canonical(name, ESTIMATORS, "estimator")].rpartition(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), member)
