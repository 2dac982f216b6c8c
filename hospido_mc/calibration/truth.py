"""The choice of the estimator whose fit a calibration takes as the truth."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hospido_mc.errors import FitError, InputError
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.advice import REASONS, advise, advised_names
from hospido_mc.estimators.description import Setting
from hospido_mc.estimators.method import Method
from hospido_mc.fitting.fit import Outcome, run_request
from hospido_mc.fitting.fixed_effects import FixedEffects
from hospido_mc.fitting.request import Request


def possible_truths() -> list[str]:
    """Return the advised estimators whose fit can be the truth, for one model or another."""
    return [name for name in REASONS if get_estimator(name).can_be_simulated]


def check_truth(method: Method) -> None:
    """Refuse an estimator whose fit does not describe a model with unit effects."""
    if not method.estimator.can_be_simulated:
        raise InputError(
            f"--truth {method.name} has no unit effects to simulate from. Leave --truth out, or "
            f"use one such as {', '.join(possible_truths())}."
        )


def fit_truth(request: Request, data: str, name: str) -> Outcome:
    """Fit one of the request's estimators. It raises FitError unless there is a model to draw."""
    (outcome,) = run_request(replace(request, methods={name: request.methods[name]}), data)
    if not np.isfinite(FixedEffects(outcome.job, outcome.estimates).loglik):
        raise FitError(f"{name} failed: no unit effects could be found at its estimates.")
    return outcome


def fit_least_biased(request: Request, data: str, setting: Setting) -> tuple[Outcome, str]:
    """Fit the first advised estimator that applies and succeeds, and say why it is that one."""
    passed_over, failures = [], []
    for name in advised_names(setting):
        estimator = get_estimator(name)
        if not estimator.can_be_simulated or request.methods[name].why_not(setting):
            continue
        if estimator.too_slow(setting):
            passed_over.append(f"{name} would be too slow on so many rows.")
            continue
        try:
            outcome = fit_truth(request, data, name)
        except FitError as failure:
            failures.append(failure)
            passed_over.append(str(failure))
            continue
        return outcome, _explain(name, REASONS[name], passed_over) + _about_dummies(setting)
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


def _about_dummies(setting: Setting) -> str:
    """Point to a less biased estimator that would apply if the formula were written otherwise."""
    best = next(advise(setting), None)
    if best is None or not best.dummies or not get_estimator(best.name).can_be_simulated:
        return ""
    return f" {best.name} is less biased still. {best.about_dummies()}"
