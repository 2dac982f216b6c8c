"""The search for power as a schedule of rounds, whose designs all go into one study."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hospido_mc.designs.randomness import drawn_once
from hospido_mc.errors import InputError
from hospido_mc.options import read_number
from hospido_mc.plugins.loading import Plugin
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.study import Study
from hospido_mc.study.execution.rounds import Round, Stored
from hospido_mc.study.figure_names import POWER_BY_SIZE
from hospido_mc.study.records import PowerAnswer, PowerRecord
from hospido_mc.study.search.axis import PARAMETER, axis_of, read_key, read_limits
from hospido_mc.study.search.candidates import Section, Template, sections_of, with_value
from hospido_mc.study.search.design_search import DesignSearch
from hospido_mc.study.storage.manifest import describe

FEWEST_REPLICATIONS = 50
HIGHEST_TARGET = 0.99
LONGEST_NAME = 60  # of the config's, within the search's own


@dataclass(frozen=True)
class Request:
    """What the user asks of a search, as `hospido_mc.power` takes it."""

    vary: str
    target: float
    between: Sequence[float] | None
    adjusted: bool


class Search:
    """The schedule that tries values of a design key until every test's power is bracketed.

    Each value follows from the results at earlier ones, so a rerun retraces the stored search.
    """

    def __init__(
        self,
        study: Study,
        request: Request,
        plugins: Mapping[str, Plugin],
        folder: Path,
        remote: bool,
    ) -> None:
        self.key = _read_shared_key(request.vary, study)
        self.target, self.adjusted = _read_target(request.target, study), bool(request.adjusted)
        limits = read_limits(self.key, request.between)
        _check_study(study)
        self.name = f"{study.name[:LONGEST_NAME]}-power-{self.key.removeprefix(PARAMETER)}"
        self.template = Template(self._config_without_design(study), plugins, folder, remote)
        self.searches: list[DesignSearch] = []
        self.cases: list[Case] = []  # the user's own design behind each search
        for section, case in self._distinct(study, plugins):
            axis = axis_of(self.key, case.design, limits)
            section = _with_new_units(section, study)
            self.searches.append(
                DesignSearch(self.template, section, axis, self.target, self.adjusted)
            )
            self.cases.append(case)
        self._check_searches(study)

    def __call__(self, stored: Stored) -> Round:
        """Return the study of every design chosen so far, with the answers once there are any."""
        for search in self.searches:
            search.advance(stored)
        candidates = {each.design.key: each for search in self.searches for each in search.designs}
        study = self.template.study(list(candidates.values()))
        manifest = describe(study, None)
        unfinished = [search for search in self.searches if not search.is_finished]
        if not unfinished:
            manifest["power"] = self._record()
        # For the progress bar, later rounds are guessed to cost as much as the largest design.
        largest = [search.candidates[max(search.candidates)].design for search in unfinished]
        return Round(study, manifest, {design.key: study.replications for design in largest})

    def _config_without_design(self, study: Study) -> dict[str, Any]:
        """Return the config under the search's name. Its tables were for other designs, and go."""
        figures: bool | list[str] = study.report["figures"]
        if figures and self.key in POWER_BY_SIZE:
            figures = [POWER_BY_SIZE[self.key].value]
        return {**study.config, "name": self.name, "report": {"figures": figures}}

    def _distinct(self, study: Study, plugins: Mapping[str, Plugin]) -> list[tuple[Section, Case]]:
        """Keep the first of any designs that have a null and differ only in the key."""
        seen, kept = [], []
        for section, case in zip(sections_of(study, plugins), study.cases, strict=True):
            rest = with_value(section, self.key, 0)
            if rest not in seen and _has_null(case):
                seen.append(rest)
                kept.append((section, case))
        return kept

    def _check_searches(self, study: Study) -> None:
        if not any(search.false_nulls for search in self.searches):
            raise InputError(
                "the null is true in every design, so the rate of rejection is the test's size, "
                "and has no power to reach. Under 'null', give a value other than the truth."
            )
        designs = [each.design for search in self.searches for each in search.designs]
        if study.streams.design_draws == 1 and any(map(drawn_once, designs)):
            logging.getLogger(__name__).warning(
                "each value that is tried has a single draw of the variables, whose luck the "
                "interval may not cover. Use 'redraw: all' or 'design_draws' to average over draws."
            )

    def _record(self) -> PowerRecord:
        answers: list[PowerAnswer] = []
        for number, (search, case) in enumerate(zip(self.searches, self.cases, strict=True), 1):
            answers += search.answers(number, self._settings_in_words(case))
        ends = [
            end for search in self.searches for end in (search.axis.nearest, search.axis.furthest)
        ]
        return {
            "key": self.key.removeprefix(PARAMETER),
            "target": self.target,
            "limits": [min(ends), max(ends)],
            "answers": answers,
        }

    def _settings_in_words(self, case: Case) -> str:
        """State the settings that tell a design from the others that are searched."""
        return ", ".join(
            f"{key.removeprefix(PARAMETER).replace('.', ' ')} = {value}"
            for key, value in case.columns.items()
            if key != self.key and value != ""
            if any(other.columns[key] != value for other in self.cases)
        )


def _has_null(case: Case) -> bool:
    return any(target.null is not None for target in case.design.targets)


def _check_study(study: Study) -> None:
    if not any(map(_has_null, study.cases)):
        term = study.cases[0].design.targets[0].term
        raise InputError(
            "the config tests no null, so there is no power to find. Add one to the design, as in "
            f'null: {{"{term}": 0}}.'
        )
    if study.replications < FEWEST_REPLICATIONS:
        raise InputError(
            f"a search needs at least {FEWEST_REPLICATIONS} replications at each value, not "
            f"{study.replications}. Raise them with --reps."
        )


def _read_shared_key(vary: str, study: Study) -> str:
    """Return the key to vary, which every design that has a null must have."""
    cases = list(filter(_has_null, study.cases)) or study.cases
    keys = [read_key(vary, case.design) for case in cases]
    return keys[0]


def _read_target(target: float, study: Study) -> float:
    power, size = read_number("target", str(target)), round(1 - study.level, 12)
    if not size < power <= HIGHEST_TARGET:
        raise InputError(
            f"the target must be above the test's level, {size:g}, and at most {HIGHEST_TARGET}, "
            f"not {target}. Write 80% as 0.8."
        )
    return power


def _with_new_units(section: Section, study: Study) -> Section:
    """Redraw the variables in each replication, unless the config says how they are drawn.

    Otherwise each value would have one draw of its own, and power would jump about with them.
    """
    is_settled = section.keys() & {"redraw", "generator", "data"} or study.streams.design_draws > 1
    return section if is_settled else {**section, "redraw": "all"}
