"""The `estimators` and `solvers` of a config."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from hospido_mc.designs.design import Design, digest
from hospido_mc.errors import InputError, canonical, suggest
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.aliases import ESTIMATOR_ALIASES
from hospido_mc.estimators.base import LR, Estimates, Problem
from hospido_mc.estimators.description import Estimator, Setting, find_objection
from hospido_mc.estimators.features import Feature, about_features, about_solver
from hospido_mc.estimators.fixed.arellano_hahn.lags import choose_bandwidth
from hospido_mc.estimators.resampling import why_no_jackknife
from hospido_mc.families.core.joint import Joint
from hospido_mc.inference.bootstrap import bootstrap_objection
from hospido_mc.inference.covariance import AS_IN_FITS, COVARIANCES, Covariance
from hospido_mc.options import Option, for_key, read_number, spellings
from hospido_mc.solvers.settings import SOLVERS, Solver
from hospido_mc.solvers.steps import check_dense
from hospido_mc.study.config.design import KEYS as DESIGN_KEYS
from hospido_mc.study.config.design import name_in
from hospido_mc.study.config.entries import Entry, Keys, read_keys
from hospido_mc.study.config.sampling import SAMPLING
from hospido_mc.study.plugins.estimator import as_estimator, supplied_arguments
from hospido_mc.study.plugins.loading import Plugin
from hospido_mc.study.statistics import USUAL_LEVEL

LEVEL = Option("number", USUAL_LEVEL, low=0.5, high=0.9999)
# Keys that a study sets for all estimators, and that an estimator may set for itself.
FIT_KEYS = {
    "solvers": Option("choice", ("ENR",), SOLVERS, many=True),
    "vcov": Option("choice", choices=(*COVARIANCES, AS_IN_FITS)),
    "tolerance": Option("number", Solver.tolerance, low=1e-10, high=1e-4),
    "max_iterations": Option("integer", low=1, high=10**5),
    "bootstrap": Option("integer", 0, low=0, high=10**5),
    "tests": Option("choice", (), ("wald", LR), many=True),
}
USUAL_CLUSTERS = 50  # a guess, for sharing out the work of the cluster jackknife
GENERAL_KEYS = ("name", "label", "where", "supplementary")  # of any estimator, even a plugin


@dataclass(frozen=True)
class Method:
    """An estimator with its options and one solver."""

    label: str
    name: str
    options: Mapping[str, Any]
    solver: Solver
    vcov: str | None
    supplementary: bool = False  # left out of a paper's layout and of its Failure rows
    plugin: Plugin | None = None
    level: float = USUAL_LEVEL  # of the intervals that the estimator forms itself
    bootstrap: int = 0  # resamples behind its standard errors
    likelihood_ratio: bool = False  # whether it is asked for that test

    @property
    def uses_null(self) -> bool:
        """Whether its results depend on the hypothesis. A Wald test needs only the estimates."""
        if self.plugin:
            return "null" in supplied_arguments(self.plugin, self.options)
        return self.likelihood_ratio

    @property
    def estimator(self) -> Estimator:
        """The built-in estimator, or the plugin in the form of one."""
        return as_estimator(self.plugin, self.options) if self.plugin else get_estimator(self.name)

    @property
    def solver_label(self) -> str:
        """The solver as results name it."""
        return self.solver.name if self.estimator.solvers else "none"

    @property
    def cost(self) -> float:
        """Its rough time relative to the MLE's, by which work is shared out."""
        refits = USUAL_CLUSTERS if self.vcov == Covariance.JACKKNIFE else self.bootstrap
        fits = 1 + refits + (2 if self.likelihood_ratio else 0)
        return fits * self.estimator.cost * (1 if self.solver.name == "ENR" else 4)

    @cached_property
    def key(self) -> str:
        """Identifies everything that affects the numbers; the label does not."""
        solver = (self.solver.name, self.solver.tolerance, self.solver.limit)
        options = for_key(self.estimator.options, self.options)
        content = [self.name, options, solver, self.vcov, self.plugin]
        inference = (self.level, self.bootstrap, self.likelihood_ratio)
        return digest(content if inference == (USUAL_LEVEL, 0, False) else [*content, inference])

    def bandwidth(self, setting: Setting) -> int | None:
        """Return the number of lags in its bias term here, or None if it has no such term."""
        if self.plugin or "bandwidth" not in self.options:
            return None
        return choose_bandwidth(setting.panel, self.options["bandwidth"])

    def why_not_resampled(self, setting: Setting) -> str | None:
        """Say why it cannot have the bootstrap or the jackknife that it is asked for here."""
        if self.vcov == Covariance.JACKKNIFE:
            return why_no_jackknife(self.estimator, setting, self.options, self.bootstrap)
        if self.bootstrap and self.estimator.bootstraps:
            return "it has draws of its own. Give it bootstrap: 0, and use its option draws."
        if self.bootstrap and (objection := bootstrap_objection(setting.panel)):
            return f"as to the bootstrap, {objection.replace('--bootstrap', 'the bootstrap')}"
        return None

    def estimate(self, problem: Problem) -> Estimates:
        """Apply the estimator, with its options, to a batch of panels."""
        estimator = self.estimator
        # The config was checked on one draw. In another, weights might vary within units.
        takes = estimator.takes_if_multi_index if problem.family.multi_index else estimator.takes
        if objection := about_features(problem.panel, takes or Feature.NONE):
            raise InputError(f"{self.label} does not apply to some replications: {objection}")
        return estimator.estimate(problem, **self.options)


@dataclass(frozen=True)
class Case:
    """A design, its entries in the summary's design columns, and the methods to apply."""

    design: Design
    columns: Mapping[str, Any]
    methods: tuple[Method, ...]
    bandwidths: Mapping[str, int] = field(default_factory=dict)  # by key, of methods with one
    warnings: tuple[str, ...] = ()  # what a reader of the design's figures must know


@dataclass(frozen=True)
class Choice:
    """A method as the config asks for it: for which designs, and at which entry."""

    method: Method
    where: Mapping[str, list[str]]
    entry: Entry


def read_methods(top: Keys, plugins: Mapping[str, Plugin]) -> list[Choice]:
    """A choice for each estimator of the config and each of its solvers."""
    shared = read_keys(top, FIT_KEYS | {"level": LEVEL})
    _check_bootstrap(top)
    return [c for entry in top["estimators"].items() for c in _read_choice(entry, shared, plugins)]


def _check_bootstrap(given: Keys) -> None:
    if "bootstrap" in given and given["bootstrap"].read(FIT_KEYS["bootstrap"]) == 1:
        raise given["bootstrap"].error(
            "the bootstrap needs at least 2 draws; several hundred are usual."
        )


def _read_choice(
    entry: Entry, shared: Mapping[str, Any], plugins: Mapping[str, Plugin]
) -> list[Choice]:
    """A name, or a mapping with a name and options: one choice for each of its solvers."""
    detailed = isinstance(entry.value, dict)
    name = _known_name(entry, name_in(entry) if detailed else entry.text(), plugins)
    plugin = plugins.get(name)
    if plugin:
        given = entry.mapping() if detailed else {}
        options = _plugin_options(entry, given, plugin)
        fit = read_keys({}, FIT_KEYS)
    else:
        known = get_estimator(name).options
        given = _given_keys(entry, known) if detailed else {}
        options = read_keys(given, known)
        _check_bootstrap(given)
        own = {key: option for key, option in FIT_KEYS.items() if key in given}
        fit = {**shared, **read_keys(given, own)}
    label = given["label"].text() if "label" in given else name
    supplementary = "supplementary" in given and given["supplementary"].read(Option("flag"))
    takes_solver = not plugin and get_estimator(name).solvers
    solvers = fit["solvers"] if takes_solver else FIT_KEYS["solvers"].default
    where = read_where(given.get("where"))
    choices = []
    for solver in dict.fromkeys(solvers):
        method = Method(
            label=label,
            name=name,
            options=options,
            solver=Solver(solver, fit["tolerance"], fit["max_iterations"]),
            vcov=fit["vcov"],
            supplementary=supplementary,
            plugin=plugin,
            level=shared["level"],
            bootstrap=fit["bootstrap"],
            likelihood_ratio=LR in fit["tests"],
        )
        choices.append(Choice(method, where, entry))
    return choices


def _given_keys(entry: Entry, known: Mapping[str, Option]) -> Keys:
    """A built-in estimator's keys, with each option under its own name and not its alias."""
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
    """The keys that become the function's keyword arguments, which it must accept."""
    options = {
        key: _guess_type(value.plain()) for key, value in given.items() if key not in GENERAL_KEYS
    }
    supplied = dict.fromkeys(supplied_arguments(plugin, options))
    with entry.blame():
        plugin.check_call("data", **options, **supplied)
    return options


def _known_name(entry: Entry, text: str, plugins: Mapping[str, Plugin]) -> str:
    if "," in text:
        raise entry.error(f"write a list in brackets: [{text}].")
    if text in plugins and text in ESTIMATORS:
        raise entry.error(f"'{text}' is both a plugin and a built-in estimator. Rename the plugin.")
    try:
        known = [*ESTIMATORS, *plugins]
        return text if text in plugins else canonical(text, known, "estimator", ESTIMATOR_ALIASES)
    except InputError as error:
        raise entry.error(f"{error} A function of your own needs --plugin FILE.") from None


def _guess_type(value: Any) -> Any:
    """A plugin declares no types for its options, so numbers, true and false are read as such."""
    if isinstance(value, list):
        return [_guess_type(item) for item in value]
    if isinstance(value, dict):
        return {key: _guess_type(item) for key, item in value.items()}
    try:
        return read_number("", value or "")
    except InputError:
        return {"true": True, "false": False}.get(str(value).lower(), value)


def read_where(entry: Entry | None) -> dict[str, list[str]]:
    """A filter on designs: for some design keys, the values that pass."""
    if entry is None:
        return {}
    known = {name.lower(): name for name in DESIGN_KEYS}
    where = {}
    for key, values in entry.mapping().items():
        if key.lower() not in known and not key.startswith(("parameters.", "null.", "indices.")):
            raise values.error(f"'{key}' is not a design key. {suggest(key, DESIGN_KEYS)}")
        where[known.get(key.lower(), key)] = [item.text() for item in values.items()]
    return where


def same_value(a: Any, b: Any) -> bool:
    """Whether two values are equal as numbers, or else as text in any letter case."""
    try:
        return float(a) == float(b)
    except (TypeError, ValueError):
        return str(a).strip().lower() == str(b).strip().lower()


def matches(where: Mapping[str, list[str]], settings: Mapping[str, Any]) -> bool:
    """Whether each key of the filter has one of the values that pass."""
    return all(any(same_value(v, settings.get(k)) for v in values) for k, values in where.items())


def select_methods(
    choices: list[Choice], design: Design, setting: Setting, point: Entry
) -> tuple[Method, ...]:
    """The methods for one design. One that cannot apply to it is refused."""
    methods: dict[tuple[str, str], Method] = {}
    for choice in choices:
        method = choice.method
        if not matches(choice.where, design.settings):
            continue
        if (method.label, method.solver.name) in methods:
            raise choice.entry.error(f"{method.label} is listed twice. Give each its own 'label'.")
        objection = find_objection(method.estimator, setting, method.options, method.vcov)
        objection = objection or _about_inference(method, setting)
        if objection := objection or about_solver(
            setting.panel, method.solver, design.fitted.multi_index
        ):
            raise choice.entry.error(
                f"{method.label} does not apply to the design at {point.place.short}: {objection}"
            )
        if method.solver.name == "NR":
            with point.blame():
                check_dense(_all_parameters(setting))
        methods[method.label, method.solver.name] = method
    if not methods:
        raise point.error("no estimator applies to this design. Check each one's 'where'.")
    return tuple(methods.values())


def _all_parameters(setting: Setting) -> int:
    """How many a fit with fixed effects has, those included."""
    family, effects, terms = setting.family, 1 + len(setting.slopes), len(setting.terms)
    if isinstance(family, Joint):
        indices = family.indices(setting.panel)
        effects, terms = len(indices), sum(len(index.names(with_effects=True)) for index in indices)
    return setting.units * effects + terms + len(family.ancillary)


def _about_inference(method: Method, setting: Setting) -> str | None:
    """Why the method cannot give the tests or the standard errors that it is asked for."""
    if method.likelihood_ratio and not method.estimator.likelihood_ratio:
        return "it has no likelihood-ratio test. Give it 'tests: wald'."
    if method.likelihood_ratio and setting.family.multi_index:
        return "with several indices it has no likelihood-ratio test. Give it 'tests: wald'."
    return method.why_not_resampled(setting)
