"""The `estimators` and `solvers` of a config."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hospido_mc.designs.design import Design
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.advice import refusal
from hospido_mc.estimators.base import LR
from hospido_mc.estimators.description import Setting
from hospido_mc.estimators.fixed.arellano_hahn.lags import choose_bandwidth
from hospido_mc.estimators.method import BOOTSTRAP, LEVEL, MAX_ITERATIONS, Method, check_bootstrap
from hospido_mc.estimators.registry import estimator_name
from hospido_mc.families.core.joint import Joint
from hospido_mc.inference.covariance import AS_IN_FITS, COVARIANCES
from hospido_mc.options import Option, spellings
from hospido_mc.plugins.estimator import (
    as_estimator,
    estimator_plugins,
    guess_type,
    supplied_arguments,
)
from hospido_mc.plugins.loading import Plugin
from hospido_mc.solvers.settings import SOLVERS, Solver
from hospido_mc.solvers.steps import check_dense
from hospido_mc.study.config.design import name_in
from hospido_mc.study.config.entries import Entry, Keys, read_keys
from hospido_mc.study.config.plugin_variables import check_variables, without_variables
from hospido_mc.study.config.sampling import SAMPLING
from hospido_mc.study.config.where import matches, read_where

# Keys that a study sets for all estimators, and that an estimator may set for itself.
FIT_KEYS = {
    "solvers": Option("choice", ("ENR",), SOLVERS, many=True),
    "vcov": Option("choice", choices=(*COVARIANCES, AS_IN_FITS)),
    "tolerance": Option("number", Solver.tolerance, low=1e-10, high=1e-4),
    "max_iterations": MAX_ITERATIONS,
    "bootstrap": BOOTSTRAP,
    "tests": Option("choice", (), ("wald", LR), many=True),
}
GENERAL_KEYS = ("name", "label", "where", "supplementary")  # of any estimator, even a plugin


@dataclass(frozen=True)
class Choice:
    """A method as the config asks for it: for which designs, and at which entry."""

    method: Method
    where: Mapping[str, list[str]]
    entry: Entry


def read_methods(top: Keys, plugins: Mapping[str, Plugin]) -> list[Choice]:
    """Return a choice for each estimator of the config and each of its solvers."""
    shared = read_keys(top, FIT_KEYS | {"level": LEVEL})
    _check_bootstrap(top)
    own = estimator_plugins(plugins)
    return [c for entry in top["estimators"].items() for c in _read_choice(entry, shared, own)]


def _check_bootstrap(given: Keys) -> None:
    if "bootstrap" in given:
        draws = given["bootstrap"].read(BOOTSTRAP)
        with given["bootstrap"].blame():
            check_bootstrap(draws)


def _read_choice(
    entry: Entry, shared: Mapping[str, Any], plugins: Mapping[str, Plugin]
) -> list[Choice]:
    """Read a name, or a mapping with a name and options, into one choice for each solver."""
    detailed = isinstance(entry.value, dict)
    name = _known_name(entry, name_in(entry) if detailed else entry.text(), plugins)
    plugin = plugins.get(name)
    variables: tuple[str, ...] = ()
    if plugin and detailed:
        entry, variables = without_variables(entry, plugin)
    if plugin and plugin.is_function:
        given = entry.mapping() if detailed else {}
        options = _plugin_options(entry, given, plugin)
        fit = read_keys({}, FIT_KEYS)
        uses_null = "null" in supplied_arguments(plugin, options)
    else:
        known = (as_estimator(plugin) if plugin else get_estimator(name)).options
        given = _given_keys(entry, known) if detailed else {}
        options = read_keys(given, known)
        _check_bootstrap(given)
        own = {key: option for key, option in FIT_KEYS.items() if key in given}
        fit = {**shared, **read_keys(given, own)}
        uses_null = LR in fit["tests"]
    method = Method(
        name=name,
        label=given["label"].text() if "label" in given else name,
        options=options,
        vcov=fit["vcov"],
        level=shared["level"],
        bootstrap=fit["bootstrap"],
        likelihood_ratio=LR in fit["tests"],
        uses_null=uses_null,
        supplementary="supplementary" in given and given["supplementary"].read(Option("flag")),
        own_estimator=as_estimator(plugin, options) if plugin else None,
        plugin=plugin,
        variables=variables,
    )
    algorithms = fit["solvers"] if method.estimator.solvers else FIT_KEYS["solvers"].default
    solvers = [Solver(each, fit["tolerance"], fit["max_iterations"]) for each in algorithms]
    where = read_where(given.get("where"))
    return [Choice(replace(method, solver=each), where, entry) for each in dict.fromkeys(solvers)]


def _given_keys(entry: Entry, known: Mapping[str, Option]) -> Keys:
    """Return a built-in estimator's keys, with each option under its own name and not an alias."""
    names = spellings(known)
    for key, value in entry.mapping().items():
        if key.lower() in SAMPLING and key.lower() not in names:
            raise value.error(f"'{key}' is a key of the design, for all estimators. Move it there.")
    given: Keys = {}
    for key, value in entry.mapping([*GENERAL_KEYS, *FIT_KEYS, *names]).items():
        name = names.get(key, key)
        if name in given:
            raise value.error(f"'{name}' and '{known[name].alias}' are the same option. Keep one.")
        given[name] = value
    return given


def _plugin_options(entry: Entry, given: Keys, plugin: Plugin) -> dict[str, Any]:
    """Return the keys that become the function's keyword arguments, which it must accept."""
    options = {
        key: guess_type(value.plain()) for key, value in given.items() if key not in GENERAL_KEYS
    }
    supplied = dict.fromkeys(supplied_arguments(plugin, options))
    with entry.blame():
        plugin.check_call("data", **options, **supplied)
    return options


def _known_name(entry: Entry, text: str, plugins: Mapping[str, Plugin]) -> str:
    if "," in text:
        raise entry.error(f"write a list in brackets: [{text}].")
    with entry.blame():
        return estimator_name(text, plugins)


def select_methods(
    choices: list[Choice], design: Design, setting: Setting, point: Entry
) -> tuple[Method, ...]:
    """Return the methods for one design, and refuse one that cannot apply to it."""
    methods: dict[tuple[str, str], Method] = {}
    for choice in choices:
        method = choice.method
        if not matches(choice.where, design.settings):
            continue
        if (method.label, method.solver.name) in methods:
            raise choice.entry.error(f"{method.label} is listed twice. Give each its own 'label'.")
        if objection := refusal(method, setting):
            raise choice.entry.error(
                f"{method.label} does not apply to the design at {point.place.short}: {objection}"
            )
        check_variables(method, design, choice.entry)
        if method.solver.dense:
            with point.blame():
                check_dense(_all_parameters(setting))
        methods[method.label, method.solver.name] = method
    if not methods:
        raise point.error("no estimator applies to this design. Check each one's 'where'.")
    return tuple(methods.values())


def bandwidths(methods: Iterable[Method], setting: Setting) -> dict[str, int]:
    """Return the number of lags in the bias term of each method that has one, by its key."""
    return {
        method.key: choose_bandwidth(setting.panel, method.options["bandwidth"])
        for method in methods
        if "bandwidth" in method.options and not method.plugin
    }


def _all_parameters(setting: Setting) -> int:
    """Count the parameters of a fit with fixed effects, those effects included."""
    family, effects, terms = setting.family, 1 + len(setting.slopes), len(setting.terms)
    if isinstance(family, Joint):
        indices = family.indices(setting.panel)
        effects, terms = len(indices), sum(len(index.names(with_effects=True)) for index in indices)
    return setting.units * effects + terms + len(family.ancillary)
