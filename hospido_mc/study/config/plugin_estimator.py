"""A user's function as an estimator."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator
from hospido_mc.failures import Failure, Reason, no_failures
from hospido_mc.panel import Panel
from hospido_mc.study.config.plugins import Plugin, describe


def as_estimator(plugin: Plugin) -> Estimator:
    """It is called on one panel at a time, and an exception in it is that panel's failure."""
    estimate = functools.partial(_estimate, plugin)
    return Estimator("a plugin", estimate, cost=100, solvers=False)


def _estimate(plugin: Plugin, problem: Problem, /, **options: Any) -> Estimates:
    batch, names = problem.panel, problem.names
    estimate, std_error = np.full((2, batch.n_panels, len(names)), np.nan)
    failure = no_failures(batch.n_panels)
    if plugin.takes("rng"):
        options = options | {"rng": None}
    for p in range(batch.n_panels):
        if "rng" in options:
            options["rng"] = np.random.default_rng(problem.seeds[p])
        try:
            result = plugin(_columns(batch.single(p)), **options)
            for term, value in _read_result(result, names).items():
                estimate[p, names.index(term)], std_error[p, names.index(term)] = value
        except (Exception, SystemExit) as error:
            failure[p] = Failure(Reason.PLUGIN, detail=describe(error))
    vcov = std_error[:, :, None] ** 2 * np.eye(len(names))
    return Estimates.of(batch, names, theta=estimate, vcov=vcov, failure=failure)


def _columns(panel: Panel) -> dict[str, Any]:
    """What the function is given. A term cannot take the place of the first three."""
    return {
        **panel.terms,
        **panel.extra,
        "unit": panel.unit + 1,
        "period": panel.time,
        "y": panel.y,
    }


def _read_result(result: Any, names: tuple[str, ...]) -> Mapping[str, tuple[float, float]]:
    if not hasattr(result, "items"):
        raise TypeError("return a dict from each term to its estimate, or to (estimate, std_error)")
    pairs = {}
    for term, value in result.items():
        if term not in names:
            raise ValueError(f"the model has no term '{term}'; it has {', '.join(names)}")
        estimate, std_error = value if np.ndim(value) else (value, None)
        pairs[term] = float(estimate), np.nan if std_error is None else float(std_error)
    return pairs
