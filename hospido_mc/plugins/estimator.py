"""A user's function as an estimator."""

import functools
from typing import Any

import numpy as np

from hospido_mc.core.panel import Equation, Panel, ranks
from hospido_mc.core.roles import Role
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Estimator, Options, Setting
from hospido_mc.estimators.features import Feature, features_of
from hospido_mc.failures import Failure, Reason, no_failures
from hospido_mc.plugins.loading import Plugin
from hospido_mc.plugins.results import as_estimates, common_names, read_result
from hospido_mc.plugins.tracebacks import explain

# A function shows that it deals with a part of the specification by having a parameter for it.
_PARTS = {
    "offset": Feature.OFFSET,
    "weights": Feature.WEIGHTS,
    "groups": Feature.FURTHER_EFFECTS,
    "clusters": Feature.CLUSTERS,
    "equation": Feature.NONE,  # the second one, which only a family can ask for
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
        takes_if_multi_index=takes,
    )


def supplied_arguments(plugin: Plugin, options: Options) -> list[str]:
    """The function's parameters that mcsim fills in, apart from the data."""
    given = [*_parts_taken(plugin, options), *_inference_taken(plugin, options)]
    return [*(["rng"] if plugin.takes("rng") else []), *given]


def _inference_taken(plugin: Plugin, options: Options) -> list[str]:
    return [name for name in ("level", "null") if name not in options and plugin.takes(name)]


def _parts_taken(plugin: Plugin, options: Options) -> list[str]:
    """A parameter that the config sets is an option of the function's own."""
    return [name for name in _PARTS if name not in options and plugin.takes(name)]


def _parts_present(panel: Panel) -> list[str]:
    present = features_of(panel)
    found = [name for name, feature in _PARTS.items() if present & feature]
    return [*found, "equation"] if panel.second else found


def _objection(plugin: Plugin, setting: Setting, options: Options) -> str | None:
    for name in _parts_present(setting.panel):
        if name not in _parts_taken(plugin, options):
            return (
                f"it would ignore the design's {name}. Give the function a parameter '{name}' "
                "that the config does not set, or keep it from this design with 'where'."
            )
    return None


def _estimate(plugin: Plugin, problem: Problem, /, **options: Any) -> Estimates:
    batch, results = problem.panel, []
    failure = no_failures(batch.n_panels)
    present, names = _parts_present(batch), common_names(problem.family, batch)
    passed = [
        name for name in _parts_taken(plugin, options) if name in present or plugin.requires(name)
    ]
    inference = {"level": problem.level, "null": dict(problem.null)}
    options = options | {name: inference[name] for name in _inference_taken(plugin, options)}
    if plugin.takes("rng"):
        options = options | {"rng": None}
    for p in range(batch.n_panels):
        if "rng" in options:
            options["rng"] = np.random.default_rng(problem.seeds[p])
        panel = batch.single(p)
        data, parts = _columns(panel, problem.family.role), _parts(panel)
        try:
            result = plugin(data, **options, **{name: parts[name] for name in passed})
            results.append(read_result(result, names))
        except (Exception, SystemExit) as error:
            failure[p] = Failure(Reason.PLUGIN, detail=explain(error, plugin))
            results.append({})
    return as_estimates(problem, results, failure)


def _columns(panel: Panel, role: Role | None) -> dict[str, Any]:
    """What the function is given. A term cannot take the place of the first three."""
    y = panel.y
    if panel.second and role is Role.SELECTS:
        y = np.where(panel.second.y == 1, y, np.nan)
    return {
        **panel.terms,
        **panel.extra,
        "unit": panel.unit + 1,
        "period": panel.time,
        "y": y,
    }


def _parts(panel: Panel) -> dict[str, Any]:
    """The values of `_PARTS`. Levels count from 1 within this panel, whatever its batch."""
    return {
        "offset": panel.offset,
        "weights": panel.weights,
        "groups": {name: ranks(codes)[0] + 1 for name, codes in panel.groups.items()},
        "clusters": {name: ranks(codes)[0] + 1 for name, codes in panel.clusters.items()},
        "equation": _equation(panel.second) if panel.second else None,
    }


def _equation(second: Equation) -> dict[str, Any]:
    """Its terms, with its outcome as y and any offset."""
    columns = dict(zip(second.x_names, second.x, strict=True))
    if second.name:
        columns["y"] = second.y
    return columns if second.offset is None else columns | {"offset": second.offset}
