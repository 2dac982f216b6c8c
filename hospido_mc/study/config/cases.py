"""The cases of a config: each design of its grid, with the methods that apply to it."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hospido_mc.designs.design import Design
from hospido_mc.errors import InputError
from hospido_mc.estimators.description import reserved_names
from hospido_mc.estimators.method import Method
from hospido_mc.formula.arithmetic import lag_depth
from hospido_mc.formula.terms import extra_columns
from hospido_mc.options import expressions_in
from hospido_mc.plugins.loading import Plugin
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.cautions import Caution, check_replications_differ, find_cautions
from hospido_mc.study.config.design import grid, read_design
from hospido_mc.study.config.entries import Keys, Place
from hospido_mc.study.config.memory import check_memory
from hospido_mc.study.config.methods import Choice, bandwidths, read_methods, select_methods
from hospido_mc.study.config.sampling import SAMPLING
from hospido_mc.study.config.trial import trial_design, try_out
from hospido_mc.study.config.variables import check_names
from hospido_mc.study.config.where import matches

LEADING = ("label", "family", "n", "T", "dynamics", "effects", "heterogeneity", "redraw")


@dataclass(frozen=True)
class Grid:
    """The cases, and what the user has yet to be told about them."""

    cases: tuple[Case, ...]
    idle: Sequence[Choice]  # the estimators whose `where` matches no design
    cautions: Mapping[tuple[Place, str], Caution]  # by the section's place and the subject

    def log_cautions(self) -> None:
        """Log each warning once, though several sections of the config may share it."""
        places: dict[str, Place] = {}
        for (section_place, _), caution in self.cautions.items():
            places.setdefault(caution.text, caution.place or section_place)
        for text, place in places.items():
            logging.getLogger(__name__).warning("%s: %s", place, text)


def read_cases(
    top: Keys, numbers: Mapping[str, int], plugins: Mapping[str, Plugin], folder: Path, remote: bool
) -> Grid:
    """Read and check `design` and `estimators`. `numbers` has the study's counts of draws."""
    choices = read_methods(top, plugins)
    cases: dict[str, Case] = {}  # by the design's key
    to_log: dict[tuple[Place, str], Caution] = {}  # one on each subject for a section's whole grid
    for point, section in grid(top["design"], plugins):
        design = read_design(point, section, plugins, folder)
        wanted = [choice.method for choice in choices if matches(choice.where, design.settings)]
        with top["estimators"].blame():
            design = _with_extra_columns(design, wanted)
        if not design.generator:
            check_names(top["estimators"], design.observed, design.names)
        check_memory(trial_design(design) if remote else design, section.get("n", point))
        reserved = reserved_names(type(design.fitted), [method.estimator for method in wanted])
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
        cases[design.key] = Case(design, {}, methods, bandwidths(methods, setting), warnings)
    settings = [case.design.settings for case in cases.values()]
    by_entry = {id(choice.entry): choice for choice in choices}  # not one for each solver
    idle = [c for c in by_entry.values() if not any(matches(c.where, each) for each in settings)]
    keys = _column_keys(settings)
    with_columns = tuple(
        replace(case, columns={key: case.design.settings.get(key, "") for key in keys})
        for case in cases.values()
    )
    return Grid(with_columns, idle, to_log)


def _with_extra_columns(design: Design, methods: Iterable[Method]) -> Design:
    """Add to the design the columns that its family's and these methods' options name."""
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
    """Return the summary's design columns: the leading ones, and any that differ or sample."""
    keys = list(LEADING)
    if not any("label" in each for each in settings):
        keys.remove("label")
    for key in dict.fromkeys(key for each in settings for key in each):
        differs = len({each.get(key) for each in settings}) > 1
        if key not in keys and (differs or key in SAMPLING):
            keys.append(key)
    return keys
