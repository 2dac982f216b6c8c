"""A user's `Estimator` or plain function, as an estimator that fits and studies can apply."""

import contextlib
import copy
import functools
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from inspect import Parameter
from typing import Any

import numpy as np

from hospido_mc.core.panel import Equation, Panel, ranks
from hospido_mc.core.roles import Role
from hospido_mc.errors import FitError, InputError
from hospido_mc.estimators import ESTIMATORS
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.features import Feature, features_of
from hospido_mc.failures import Failure, Reason, no_failures
from hospido_mc.options import Option, read_number
from hospido_mc.plugins.loading import Call, Plugin
from hospido_mc.plugins.results import as_estimates, check_estimates, common_names, read_result
from hospido_mc.plugins.tracebacks import explain, place_in_plugin

# A function shows that it deals with a part of the specification by having a parameter for it.
_PARTS = {
    "offset": Feature.OFFSET,
    "weights": Feature.WEIGHTS,
    "groups": Feature.FURTHER_EFFECTS,
    "clusters": Feature.CLUSTERS,
    "equation": Feature.NONE,  # the second one, which only a family can ask for
}


class EstimatorError(FitError):
    """A user's `Estimator` raised an exception on a batch, or returned something unusable."""

    def __str__(self) -> str:
        name, detail = self.args
        return f"{name} failed: {detail}"


@dataclass(frozen=True)
class _OwnEstimator(Estimator):
    """A user's `Estimator`, whose function is called through `_estimate_batch`."""

    plugin: Plugin = field(kw_only=True)

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to a worker as the plugin, since no module there has the user's functions."""
        return as_estimator, (self.plugin,)


class _Untyped(Option):
    """An option of a plain function, which declares no types."""

    def read(self, name: str, value: Any) -> Any:
        return guess_type(value)


def guess_type(value: Any) -> Any:
    """Return a function's option with any text that spells a number, true or false read as such."""
    if isinstance(value, list):
        return [guess_type(item) for item in value]
    if isinstance(value, dict):
        return {key: guess_type(item) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    try:
        return read_number("", value)
    except InputError:
        return {"true": True, "false": False}.get(value.lower(), value)


def estimator_plugins(plugins: Mapping[str, Plugin]) -> dict[str, Plugin]:
    """Return the plugins that can serve as estimators, by name."""
    return {name: plugin for name, plugin in plugins.items() if not plugin.is_family}


def as_estimator(plugin: Plugin, options: Collection[str] = ()) -> Estimator:
    """Return the plugin as an estimator. `options` are those that a config gives a function."""
    if plugin.name in ESTIMATORS:
        raise InputError(
            f"'{plugin.name}' is both a plugin and a built-in estimator. Rename the plugin "
            f"({place_in_plugin(plugin)})."
        )
    if not plugin.is_function:
        fields = vars(plugin.resolve()) | {"estimate": functools.partial(_estimate_batch, plugin)}
        return _OwnEstimator(**fields, plugin=plugin)
    supplied = supplied_arguments(plugin, options)
    own_options = {
        name: _Untyped("text", each.default)
        for name, each in list(plugin.parameters.items())[1:]
        if name not in supplied and each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    }
    takes = Feature.NONE
    for name in _parts_taken(plugin, options):
        takes |= _PARTS[name]
    return Estimator(
        plugin.summary,
        functools.partial(_estimate_each_panel, plugin),
        own_options,
        objection=functools.partial(_objection, plugin),
        cost=100,
        solvers=False,
        kind=Effects.UNKNOWN,
        takes=takes,
        fits_multi_index=True,
    )


def supplied_arguments(plugin: Plugin, options: Collection[str]) -> list[str]:
    """Return the function's parameters that mcsim fills in, apart from the data."""
    given = [*_parts_taken(plugin, options), *_inference_taken(plugin, options)]
    return [*(["rng"] if "rng" in plugin.parameters else []), *given]


def _inference_taken(plugin: Plugin, options: Collection[str]) -> list[str]:
    return [name for name in ("level", "null") if name not in options and name in plugin.parameters]


def _parts_taken(plugin: Plugin, options: Collection[str]) -> list[str]:
    """Return the parts that the function has parameters for, unless the config sets those."""
    return [name for name in _PARTS if name not in options and name in plugin.parameters]


def _parts_present(panel: Panel) -> list[str]:
    present = features_of(panel)
    found = [name for name, feature in _PARTS.items() if present & feature]
    return [*found, "equation"] if panel.second else found


def _objection(plugin: Plugin, setting: Setting, options: Options) -> str | None:
    for name, value in options.items():
        if value is Parameter.empty:
            return f"its parameter '{name}' has no default. Give it with --option {name}=VALUE."
    for name in _parts_present(setting.panel):
        if name in _parts_taken(plugin, options):
            continue
        remedy = f"Give the function a parameter '{name}'"
        if not setting.drawn:
            return f"it would ignore the model's {name}. {remedy}."
        return (
            f"it would ignore the design's {name}. {remedy} that the config does not set, or keep "
            "it from this design with 'where'."
        )
    return None


def _estimate_batch(plugin: Plugin, problem: Problem, /, **options: Any) -> Estimates:
    """Call a user's `Estimator` on a copy of the problem, which others go on to use."""
    private = replace(problem, panel=copy.deepcopy(problem.panel))
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output is for results
            estimates = plugin.resolve().estimate(private, **options)
        check_estimates(estimates, problem, plugin.resolve().kind)
    except (Exception, SystemExit) as error:
        raise EstimatorError(plugin.name, explain(error, plugin)) from error
    return estimates


def _estimate_each_panel(plugin: Plugin, problem: Problem, /, **options: Any) -> Estimates:
    """Call a user's function on one panel at a time. An exception is that panel's failure."""
    batch, results = problem.panel, []
    failure, names = no_failures(batch.n_panels), common_names(problem.family, batch)
    for p, outcome in enumerate(plugin.call_each(_calls(plugin, problem, options))):
        try:
            if isinstance(outcome, BaseException):
                raise outcome
            results.append(read_result(outcome, names))
        except (Exception, SystemExit) as error:
            failure[p] = Failure(Reason.PLUGIN, detail=explain(error, plugin))
            results.append({})
    return as_estimates(problem, results, failure)


def _calls(plugin: Plugin, problem: Problem, options: dict[str, Any]) -> Iterator[Call]:
    """Yield the function's data and further arguments for each panel."""
    batch, parameters = problem.panel, plugin.parameters
    present = _parts_present(batch)
    required = [name for name, each in parameters.items() if each.default is each.empty]
    passed = [name for name in _parts_taken(plugin, options) if name in (*present, *required)]
    inference = {"level": problem.level, "null": dict(problem.null)}
    options = options | {name: inference[name] for name in _inference_taken(plugin, options)}
    for p in range(batch.n_panels):
        if "rng" in parameters:
            options = options | {"rng": np.random.default_rng(problem.seeds[p])}
        panel = batch.single(p)
        if not plugin.is_in_r:  # a Python function may change its arrays
            panel = copy.deepcopy(panel)
        parts = _parts(panel)
        yield _columns(panel, problem.family.role), options | {name: parts[name] for name in passed}


def _columns(panel: Panel, role: Role | None) -> dict[str, Any]:
    """Return the function's data. No term can take the place of the unit, the period or y."""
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
    """Return the values of `_PARTS`. Levels count from 1 within this panel, whatever its batch."""
    return {
        "offset": panel.offset,
        "weights": panel.weights,
        "groups": {name: ranks(codes)[0] + 1 for name, codes in panel.groups.items()},
        "clusters": {name: ranks(codes)[0] + 1 for name, codes in panel.clusters.items()},
        "equation": _equation(panel.second) if panel.second else None,
    }


def _equation(second: Equation) -> dict[str, Any]:
    """Return the second equation's terms, with its outcome as y and any offset."""
    columns = dict(zip(second.x_names, second.x, strict=True))
    if second.name:
        columns["y"] = second.y
    return columns if second.offset is None else columns | {"offset": second.offset}
