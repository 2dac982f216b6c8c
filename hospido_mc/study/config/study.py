"""A study: read from a config, checked in full before any work starts."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hospido_mc.designs.design import Design
from hospido_mc.designs.simulate import Streams
from hospido_mc.errors import InputError, suggest
from hospido_mc.estimators.description import Setting, reserved_names
from hospido_mc.formula.arithmetic import lag_depth
from hospido_mc.formula.terms import extra_columns
from hospido_mc.options import Option, expressions_in
from hospido_mc.study.config import entries
from hospido_mc.study.config.cautions import Caution, check_replications_differ, find_cautions
from hospido_mc.study.config.design import grid, read_design
from hospido_mc.study.config.entries import Keys, Place
from hospido_mc.study.config.filters import tell_of_idle_filter
from hospido_mc.study.config.memory import check_memory, check_result_size
from hospido_mc.study.config.methods import (
    FIT_KEYS,
    LEVEL,
    Case,
    Method,
    matches,
    read_methods,
    select_methods,
)
from hospido_mc.study.config.plugins import Plugin, PluginSource, load_plugins
from hospido_mc.study.config.published_file import configs_folder
from hospido_mc.study.config.report import read_report
from hospido_mc.study.config.sampling import SAMPLING
from hospido_mc.study.config.trial import trial_design, try_out
from hospido_mc.study.config.variables import check_names
from hospido_mc.study.records import ReportSettings
from hospido_mc.study.true_margins import with_population_truths

NUMBERS = {
    "seed": Option("integer", 0, low=0, high=2**63 - 1),
    "replications": Option("integer", 1000, low=1, high=10**7),
    "design_draws": Option("integer", 1, low=1, high=10**4),
}
INFERENCE = {"level": LEVEL, "test_levels": Option("number", (), low=1e-4, high=0.5, many=True)}
KEYS = ("name", *NUMBERS, "design", "estimators", *FIT_KEYS, *INFERENCE, "report")
LEADING = ("label", "family", "n", "T", "dynamics", "effects", "heterogeneity", "redraw")


@dataclass(frozen=True)
class Study:
    """A checked config: the cases to run, how often, from which seed, and what to report."""

    name: str
    streams: Streams
    replications: int
    cases: tuple[Case, ...]
    report: ReportSettings
    config: Mapping[str, Any]  # as read, with the overrides
    level: float = LEVEL.default  # of intervals; tests have one minus it
    test_levels: tuple[float, ...] = ()  # further levels of tests


def with_true_margins(study: Study) -> Study:
    """The study with its margins' truths in the population, which take time to simulate."""
    cases = tuple(
        replace(case, design=with_population_truths(case.design, study.streams, study.replications))
        for case in study.cases
    )
    return replace(study, cases=cases)


def bundled_configs() -> dict[str, Path]:
    """The configs that come with the package, by name."""
    return {path.stem: path for path in sorted(configs_folder().glob("*.yaml"))}


def find_config(name: str | Path) -> Path:
    """The file with this path, or else the bundled config with this name."""
    bundled = bundled_configs()
    if Path(name).is_file():
        return Path(name)
    if str(name).lower() in bundled:
        return bundled[str(name).lower()]
    known = [*bundled, *(path.name for path in Path().glob("*.y*ml"))]
    raise InputError(f"'{name}' is not a file or a bundled config. {suggest(str(name), known)}")


def load_study(
    config: str | Path | Mapping[str, Any],
    replications: int | None = None,
    seed: int | None = None,
    *,
    plugins: Iterable[PluginSource] = (),
    folder: Path = Path(),
    remote: bool = False,
) -> Study:
    """Read and check a config. `replications` and `seed` override its own.

    Files that the config names lie beside it, or in `folder` if it is not itself a file.
    A `remote` study's panels are drawn on other machines, so they need not fit in this one.
    """
    if isinstance(config, Mapping):
        root, name = entries.from_python(config, entries.Place("config")), "study"
    else:
        path = find_config(config)
        root, folder, name = entries.from_file(path, str(config)), path.parent, path.stem
    top = root.mapping(KEYS, required=("design", "estimators"))
    numbers = entries.read_keys(top, NUMBERS)
    for key, value in (("replications", replications), ("seed", seed)):
        if value is not None:
            numbers[key] = NUMBERS[key].read(key, value)
    if "name" in top:
        name = top["name"].text()
        if not re.fullmatch(r"\w[^/\\:*?\"<>|\x00-\x1f]{0,99}", name):
            raise top["name"].error(
                "the name becomes a folder's name: start it with a letter or digit, keep it "
                'under 100 characters, and leave out / \\ : * ? " < > |.'
            )

    inference = entries.read_keys(top, INFERENCE)
    loaded = load_plugins(plugins)
    cases = _read_cases(top, numbers, loaded, folder, remote)
    check_result_size(top.get("replications", root), cases, numbers["replications"])
    report = read_report(top.get("report"), cases, folder, loaded)
    resolved = {key: entry.plain() for key, entry in top.items()} | numbers | {"name": name}
    streams = Streams(numbers["seed"], numbers["design_draws"])
    return Study(name, streams, numbers["replications"], cases, report, resolved, **inference)


def _read_cases(
    top: Keys, numbers: Mapping[str, int], plugins: Mapping[str, Plugin], folder: Path, remote: bool
) -> tuple[Case, ...]:
    choices = read_methods(top, plugins)
    cases: dict[str, Case] = {}  # by the design's key
    to_log: dict[tuple[Place, str], Caution] = {}  # one on each subject for a section's whole grid
    for point, section in grid(top["design"]):
        design = read_design(point, section, plugins, folder)
        built_in = [
            choice.method
            for choice in choices
            if not choice.method.plugin and matches(choice.where, design.settings)
        ]
        with top["estimators"].blame():
            design = _with_extra_columns(design, built_in)
        if not design.generator:
            check_names(top["estimators"], design.observed, design.names)
        check_memory(trial_design(design) if remote else design, section.get("n", point))
        reserved = reserved_names(type(design.fitted), [method.estimator for method in built_in])
        design, setting = try_out(design, point, section, reserved)
        if design.margins:
            check_memory(trial_design(design) if remote else design, section.get("n", point))
        if design.key in cases:
            raise point.error(
                "this section gives the same design twice. Remove the repeated value."
            )
        methods = select_methods(choices, design, setting, point)
        check_replications_differ(design, section, numbers["design_draws"], numbers["replications"])
        cautions = find_cautions(design, methods, setting, section, numbers["design_draws"])
        for caution in cautions:
            to_log.setdefault((point.place, caution.subject), caution)
        warnings = tuple(dict.fromkeys(caution.text for caution in cautions))
        cases[design.key] = Case(design, {}, methods, _bandwidths(methods, setting), warnings)
    settings = [case.design.settings for case in cases.values()]
    for choice in {id(choice.entry): choice for choice in choices}.values():  # not for each solver
        if not any(matches(choice.where, each) for each in settings):
            tell_of_idle_filter(choice.entry, choice.method.label, choice.where, settings)
    _log_once(to_log)

    keys = _column_keys(settings)
    return tuple(
        replace(case, columns={key: case.design.settings.get(key, "") for key in keys})
        for case in cases.values()
    )


def _bandwidths(methods: Iterable[Method], setting: Setting) -> dict[str, int]:
    chosen = {method.key: method.bandwidth(setting) for method in methods}
    return {key: bandwidth for key, bandwidth in chosen.items() if bandwidth is not None}


def _log_once(cautions: Mapping[tuple[Place, str], Caution]) -> None:
    """Log each warning once, though several sections of the config may share it."""
    places: dict[str, Place] = {}
    for (section_place, _), caution in cautions.items():
        places.setdefault(caution.text, caution.place or section_place)
    for text, place in places.items():
        logging.getLogger(__name__).warning("%s: %s", place, text)


def _with_extra_columns(design: Design, methods: Iterable[Method]) -> Design:
    """The design with the columns that the options of its family and of these methods name."""
    named = expressions_in(design.fitted.options, design.fitted.settings)
    for method in methods:
        named += expressions_in(method.estimator.options, method.options)
    extra = extra_columns(named)
    for text, node in extra.items():
        if lag_depth(node) > design.presample:
            raise InputError(
                f"{text} is missing in the first periods, which every estimator would then lose. "
                "Define it under 'variables', and name that variable here."
            )
    return replace(design, extra=extra)


def _column_keys(settings: list[Mapping[str, Any]]) -> list[str]:
    """The summary's design columns: the leading ones, then those that differ or set a sampling."""
    keys = list(LEADING)
    if not any("label" in each for each in settings):
        keys.remove("label")
    for key in dict.fromkeys(key for each in settings for key in each):
        differs = len({each.get(key) for each in settings}) > 1
        if key not in keys and (differs or key in SAMPLING):
            keys.append(key)
    return keys
