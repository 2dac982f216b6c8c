"""Whose fit a calibration takes as the truth."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hospido_mc.errors import FitError, InputError
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.description import Effects, Setting, find_objection
from hospido_mc.fitting.effects import FixedEffects
from hospido_mc.fitting.fit import Outcome, run_request
from hospido_mc.fitting.request import Request


def ranked() -> list[str]:
    """The estimators that declare a rank, the least biased first."""
    places = {name: rank.place for name in ESTIMATORS if (rank := get_estimator(name).rank)}
    return sorted(places, key=places.__getitem__)


def check_truth(name: str) -> None:
    """Refuse an estimator whose fit does not describe a model with unit effects."""
    estimator = get_estimator(name)
    if estimator.kind is not Effects.FIXED and estimator.rank is None:
        raise InputError(
            f"--truth {name} has no unit effects to simulate from. Leave --truth out, or use one "
            f"such as {', '.join(ranked())}."
        )


def fit_truth(request: Request, data: str, name: str) -> Outcome:
    """Fit one of the request's estimators. It raises FitError unless there is a model to draw."""
    (outcome,) = run_request(replace(request, estimators={name: request.estimators[name]}), data)
    if not np.isfinite(FixedEffects(outcome.job, outcome.estimates).loglik):
        raise FitError(f"{name} failed: no unit effects could be found at its estimates.")
    return outcome


def fit_least_biased(request: Request, data: str, setting: Setting) -> tuple[Outcome, str]:
    """The fit of the first ranked estimator that applies and succeeds, and why it is that one."""
    passed_over, failures = [], []
    for name in ranked():
        estimator = get_estimator(name)
        assert estimator.rank is not None
        if find_objection(estimator, setting, request.estimators[name], request.vcov):
            continue
        if estimator.rank.too_slow(setting):
            passed_over.append(f"{name} would be too slow on so many rows.")
            continue
        try:
            outcome = fit_truth(request, data, name)
        except FitError as failure:
            failures.append(failure)
            passed_over.append(str(failure))
            continue
        return outcome, _explain(name, estimator.rank.reason, passed_over)
    if failures:
        raise FitError(f"no corrected estimator gives a truth to simulate from. {failures[0]}")
    raise InputError("no corrected estimator applies to this model. Name one with --truth.")


def _explain(name: str, reason: str, passed_over: Sequence[str]) -> str:
    if not passed_over:
        return f"The truth is {name}'s fit, the least biased that applies here: it {reason}."
    logging.getLogger(__name__).warning(
        "A less biased estimator than %s could not give the truth. %s", name, " ".join(passed_over)
    )
    return f"The truth is {name}'s fit, the least biased that could be had here: it {reason}."
