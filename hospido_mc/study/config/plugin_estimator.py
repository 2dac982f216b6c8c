"""A user's function as an estimator."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from hospido_mc.estimators.base import Estimates, Estimator, Problem
from hospido_mc.panel import Panel
from hospido_mc.study.config.plugins import Plugin, describe


def as_estimator(plugin: Plugin) -> Estimator:
    estimate = functools.partial(_estimate, plugin)
    return Estimator("a plugin", estimate, cost=100, solvers=False)


def _estimate(plugin: Plugin, problem: Problem, /, **options: Any) -> Estimates:
    batch, names = problem.panel, problem.names
    values = np.full((batch.n_panels, len(names), 2), np.nan)
    failure = np.full(batch.n_panels, "", dtype=object)
    if plugin.takes("rng"):
        options = options | {"rng": None}
    for p in range(batch.n_panels):
        if "rng" in options:
            options["rng"] = np.random.default_rng(problem.seeds[p])
        try:
            result = plugin(_columns(batch.single(p)), **options)
            for term, value in _read_result(result, names).items():
                values[p, names.index(term)] = value
        except (Exception, SystemExit) as error:
            failure[p] = f"plugin: {describe(error)}"
    vcov = values[:, :, 1, None] ** 2 * np.eye(len(names))
    return Estimates.of(batch, names, values[:, :, 0], vcov, failure)


def _columns(panel: Panel) -> dict[str, Any]:
    terms = zip(panel.x_names + panel.z_names, [*panel.x, *panel.z], strict=True)
    return {
        "unit": panel.unit + 1,
        "period": panel.time,
        "y": panel.y,
        **dict(terms),
        **panel.extra,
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
