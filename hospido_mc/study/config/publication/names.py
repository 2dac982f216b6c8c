"""Translating the labels of a published file into a study's own names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from hospido_mc.errors import InputError, canonical, suggest
from hospido_mc.estimators import ESTIMATORS
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.entries import Entry, Keys, Place, entries_under
from hospido_mc.study.config.publication.file import LABELS, OTHER_COLUMNS, Figure
from hospido_mc.study.config.publication.paper import Paper
from hospido_mc.study.statistics import STATISTICS, Statistic, find_statistic

_COLUMNS = {"estimators": "estimator", "parameters": "parameter", "statistics": "statistic"}
_PARAMETER = "parameters."  # how a design's settings name one
_ALSO_PARAMETERS = {"mean", "median"}  # as columns, these name a design's parameter if it has one


@dataclass(frozen=True)
class Meaning:
    """A statistic of ours, or one less it, as an acceptance rate is to a rejection rate."""

    statistic: Statistic
    is_complement: bool = False


@dataclass(frozen=True)
class Names:
    """A study's own names, by the published label in lower case."""

    estimators: Mapping[str, str]
    parameters: Mapping[str, str]
    statistics: Mapping[str, Meaning]
    beside: dict[str, str]  # for an estimator of ours, the one whose figures it is set against
    design_keys: Sequence[str]
    given: Keys  # the config's section

    def estimator(self, label: str) -> str:
        """Return our label for a published estimator, or its own if we have none."""
        return self.estimators.get(label.lower(), label)

    def set_beside(self, estimator: str) -> list[str]:
        """Return our further estimators that are set against this one's published figures."""
        return [ours for ours, to in self.beside.items() if to.lower() == estimator.lower()]

    def statistic(self, label: str) -> Meaning | None:
        """Return the statistic of ours that a published label means, if there is one."""
        ours = find_statistic(label.lower())
        return self.statistics.get(label.lower(), Meaning(ours) if ours else None)

    def holds_figures(self, column: str) -> bool:
        """Return whether a column holds a statistic, and not a parameter such as `mean`."""
        is_parameter = _PARAMETER + column in self.design_keys
        if is_parameter and column.lower() in _ALSO_PARAMETERS - self.statistics.keys():
            return False
        return self.statistic(column) is not None

    def check_used(self, figures: Sequence[Figure]) -> None:
        """Refuse a label that the config gives as published, if the file does not have it."""
        for key, column in _COLUMNS.items():
            printed = {figure.labels[column] for figure in figures if column in figure.labels}
            for label, entry in entries_under(self.given, key).items():
                _check_printed(entry, label, printed, f"Under '{key}', write theirs: ours.")
        printed = {figure.labels["estimator"] for figure in figures}
        for entry in entries_under(self.given, "beside").values():
            either = {*printed, *map(self.estimator, printed)}
            _check_printed(entry, entry.text(), either, "Under 'beside', write ours: theirs.")


def design_key(column: str, keys: Sequence[str], place: Place) -> str:
    """Return which of the design keys a column holds. A parameter's may go by its bare name."""
    in_any_case = [key for key in keys if key.lower() == column.lower()]
    for key in (column, _PARAMETER + column, *in_any_case):
        if key in keys:
            return key
    bare = [key.removeprefix(_PARAMETER) for key in keys]
    known = [*LABELS, *STATISTICS, *OTHER_COLUMNS, *bare]
    raise InputError(f"{place}: unknown column '{column}'. {suggest(column, known)}")


def read_names(given: Keys, cases: Sequence[Case], paper: Paper) -> Names:
    """Read the config's keys `estimators`, `parameters`, `statistics` and `beside`."""
    labels = [*dict.fromkeys(method.label for case in cases for method in case.methods)]
    targets = [*dict.fromkeys(target.name for case in cases for target in case.design.targets)]
    estimators = {label.lower(): label for label in labels} | _renamed(
        given, "estimators", labels, paper
    )
    named = entries_under(given, "statistics")
    statistics = {label.lower(): _read_statistic(entry) for label, entry in named.items()}
    beside = {}
    for label, entry in entries_under(given, "beside").items():
        ours = _ours(entry, label, labels, paper, "Under 'beside', write ours: theirs.")
        beside[ours] = estimators.get(entry.text().lower(), entry.text())
        if beside[ours] == ours:
            raise entry.error(f"{ours} is compared with the published {entry.text()} already.")
    return Names(
        estimators=estimators,
        parameters=_renamed(given, "parameters", targets, paper),
        statistics=statistics,
        beside=beside,
        design_keys=sorted({key for case in cases for key in case.design.settings}),
        given=given,
    )


def _renamed(given: Keys, key: str, known: Sequence[str], paper: Paper) -> dict[str, str]:
    advice = f"Under '{key}', write theirs: ours."
    return {
        label.lower(): _ours(entry, entry.text(), known, paper, advice)
        for label, entry in entries_under(given, key).items()
    }


def _ours(entry: Entry, name: str, known: Sequence[str], paper: Paper, advice: str) -> str:
    """Return one of the study's names, given in any letter case, or one that it has dropped."""
    found = [each for each in known if each.lower() == name.lower()]
    found = found or [each for each in _droppable(paper) if each.lower() == name.lower()]
    if not found:
        raise entry.error(f"the study has no '{name}'. {suggest(name, known)} {advice}")
    return name if name in found else found[0]


def _droppable(paper: Paper) -> list[str]:
    """Return the names that are no typos though the study lacks them, such as the paper's."""
    names = [*ESTIMATORS, *paper.idle_labels]
    for case in (original.case for original in paper.originals):
        names += [method.label for method in case.methods]
        names += [target.name for target in case.design.targets]
    return names


def _check_printed(entry: Entry, label: str, printed: Iterable[str], advice: str) -> None:
    if label.lower() not in map(str.lower, printed):
        raise entry.error(f"the file has no '{label}'. {suggest(label, sorted(printed))} {advice}")


def _read_statistic(entry: Entry) -> Meaning:
    """Read a statistic or its complement, such as 'rejection' or '1 - rejection'."""
    text, complements = re.subn(r"^\s*1\s*-\s*", "", entry.text())
    with entry.blame():
        ours = find_statistic(text.lower()) or STATISTICS[canonical(text, STATISTICS, "statistic")]
    if complements and not ours.is_proportion:
        raise entry.error(f"'1 -' is for proportions, and {ours.name} is not one.")
    return Meaning(ours, is_complement=bool(complements))
