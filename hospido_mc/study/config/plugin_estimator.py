"""A user's function as an estimator."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator, Options, Setting
from hospido_mc.estimators.features import Feature, features_of
from hospido_mc.failures import Failure, Reason, no_failures
from hospido_mc.panel import Panel, ranks
from hospido_mc.study.config.plugins import Plugin, describe

# A function shows that it deals with a part of the specification by having a parameter for it.
_PARTS = {
    "offset": Feature.OFFSET,
    "weights": Feature.WEIGHTS,
    "groups": Feature.FURTHER_EFFECTS,
    "clusters": Feature.CLUSTERS,
}


def as_estimator(plugin: Plugin, options: Options) -> Estimator:
    """It is called on one panel at a time, and an exception in it is that panel's failure."""
    takes = Feature.NONE
    for name in _parts_taken(plugin, options):
        takes |= _PARTS[name]
    return Estimator(
        "a plugin",
        functools.partial(_estimate, plugin),
        objection=functools.partial(_objection, plugin),
        cost=100,
        solvers=False,
        takes=takes,
    )


def supplied_arguments(plugin: Plugin, options: Options) -> list[str]:
    """The function's parameters that mcsim fills in, apart from the data."""
    return [*(["rng"] if plugin.takes("rng") else []), *_parts_taken(plugin, options)]


def _parts_taken(plugin: Plugin, options: Options) -> list[str]:
    """A parameter that the config sets is an option of the function's own."""
    return [name for name in _PARTS if name not in options and plugin.takes(name)]


def _objection(plugin: Plugin, setting: Setting, options: Options) -> str | None:
    present = features_of(setting.panel)
    for name, feature in _PARTS.items():
        if present & feature and name not in _parts_taken(plugin, options):
            return (
                f"it would ignore the design's {name}. Give the function a parameter '{name}' "
                "that the config does not set, or keep it from this design with 'where'."
            )
    return None


def _estimate(plugin: Plugin, problem: Problem, /, **options: Any) -> Estimates:
    batch, names = problem.panel, problem.names
    estimate, std_error = np.full((2, batch.n_panels, len(names)), np.nan)
    failure = no_failures(batch.n_panels)
    present = features_of(batch)
    passed = [
        name
        for name in _parts_taken(plugin, options)
        if present & _PARTS[name] or plugin.requires(name)
    ]
    if plugin.takes("rng"):
        options = options | {"rng": None}
    for p in range(batch.n_panels):
        if "rng" in options:
            options["rng"] = np.random.default_rng(problem.seeds[p])
        panel = batch.single(p)
        parts = _parts(panel)
        try:
            result = plugin(_columns(panel), **options, **{name: parts[name] for name in passed})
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


def _parts(panel: Panel) -> dict[str, Any]:
    """The values of `_PARTS`. Levels count from 1 within this panel, whatever its batch."""
    return {
        "offset": panel.offset,
        "weights": panel.weights,
        "groups": {name: ranks(codes)[0] + 1 for name, codes in panel.groups.items()},
        "clusters": {name: ranks(codes)[0] + 1 for name, codes in panel.clusters.items()},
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
