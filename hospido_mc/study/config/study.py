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
from hospido_mc.estimators.description import Setting, about_period_dummies, reserved_names
from hospido_mc.formula.arithmetic import lag_depth
from hospido_mc.formula.terms import extra_columns
from hospido_mc.options import Option, expressions_in
from hospido_mc.study.config import entries
from hospido_mc.study.config.design import grid, read_design
from hospido_mc.study.config.entries import Keys, Place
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
from hospido_mc.study.config.sampling import SAMPLING, about_fixed_shocks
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
    cases = _read_cases(top, load_plugins(plugins), folder, remote)
    check_result_size(top.get("replications", root), cases, numbers["replications"])
    report = read_report(top.get("report"), cases, folder)
    resolved = {key: entry.plain() for key, entry in top.items()} | numbers | {"name": name}
    streams = Streams(numbers["seed"], numbers["design_draws"])
    return Study(name, streams, numbers["replications"], cases, report, resolved, **inference)


def _read_cases(
    top: Keys, plugins: Mapping[str, Plugin], folder: Path, remote: bool
) -> tuple[Case, ...]:
    choices = read_methods(top, plugins)
    designs: dict[str, tuple[Design, tuple[Method, ...]]] = {}
    warnings: dict[tuple[Place, str], str] = {}  # one on each subject for a section's whole grid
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
        if design.key in designs:
            raise point.error(
                "this section gives the same design twice. Remove the repeated value."
            )
        methods = select_methods(choices, design, setting, point)
        designs[design.key] = (design, methods)
        for subject, warning in _cautions(design, methods, setting, section).items():
            warnings.setdefault((point.place, subject), warning)
    for choice in choices:
        if not any(choice.method in methods for _, methods in designs.values()):
            raise choice.entry.error(f"the 'where' of {choice.method.label} matches no design.")
    for (place, _), warning in warnings.items():
        logging.getLogger(__name__).warning("%s: %s", place, warning)

    keys = _column_keys([design.settings for design, _ in designs.values()])
    return tuple(
        Case(design, {key: design.settings.get(key, "") for key in keys}, methods)
        for design, methods in designs.values()
    )


def _cautions(
    design: Design, methods: Iterable[Method], setting: Setting, section: Keys
) -> dict[str, str]:
    """What the user should know of a design and its methods, by subject."""
    found = {"redraw": about_fixed_shocks(design, section)}
    for method in methods:
        found[method.name] = about_period_dummies(method.label, method.estimator, setting)
    return {subject: warning for subject, warning in found.items() if warning}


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
