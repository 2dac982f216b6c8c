"""Finding the design, parameter and estimator of the study that a published figure is for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from hospido_mc.designs.design import Target
from hospido_mc.errors import InputError
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.definition import define
from hospido_mc.study.config.publication import departures
from hospido_mc.study.config.publication.file import Figure
from hospido_mc.study.config.publication.names import Names, design_key
from hospido_mc.study.config.publication.paper import Original, Paper
from hospido_mc.study.config.where import matches, same_value
from hospido_mc.study.records import PublishedCell

Designs = Mapping[int, Case]  # by their numbers, from 1


class UnmatchedError(Exception):
    """A figure has no counterpart in the study. The message says why."""


class MissingDesignError(UnmatchedError):
    """The study lacks the design that a figure is for."""

    def __init__(self) -> None:
        super().__init__("The study does not have this design.")


class DepartureError(UnmatchedError):
    """The study has a figure's design, but another estimator, truth or null than the paper."""

    def __init__(self, message: str, cell: PublishedCell | None = None) -> None:
        super().__init__(message)
        self.cell = cell  # for the estimators that the config sets beside the published one


@dataclass
class Matcher:
    """A matcher of a published file's figures with a study's cases."""

    cases: Sequence[Case]
    names: Names
    paper: Paper
    _originals: dict[str, list[Original]] = field(default_factory=dict)  # by table
    _twins: dict[int, list[int]] = field(default_factory=dict)  # by the id of an original

    @cached_property
    def definitions(self) -> dict[int, dict[str, str]]:
        """Return each of the study's designs in full, by its number."""
        return {number: define(case.design) for number, case in enumerate(self.cases, 1)}

    def originals(self, table: str) -> list[Original]:
        """Return the paper's designs of a published table."""
        if table not in self._originals:
            self._originals[table] = self.paper.in_table(table)
        return self._originals[table]

    def cell(self, figure: Figure, designs: Designs) -> PublishedCell:
        """Return what the figure is compared with, or raise an UnmatchedError.

        Where the paper has a record, that tells the figure's design. Otherwise the file's columns
        choose among `designs`.
        """
        figure.read()  # a bad number is an error even if nothing matches it
        if not self.paper.record:
            return self._cell_among(figure, self._fitting(figure, designs))[0]
        original, reasons = self._original(figure), []
        for number in self._twins_of(original):  # several differ only in what they follow or test
            try:
                return self._checked_cell(figure, number, original)
            except UnmatchedError as reason:
                reasons.append(reason)
        raise reasons[0] if reasons else MissingDesignError()

    def _fitting(self, figure: Figure, designs: Designs) -> Designs:
        where = _where(figure, self.names.design_keys) if designs else {}
        fitting = {n: case for n, case in designs.items() if matches(where, case.design.settings)}
        if not fitting:
            raise MissingDesignError
        return fitting

    def _original(self, figure: Figure) -> Original:
        originals = self.originals(figure.table)
        keys = sorted({key for each in originals for key in each.case.design.settings})
        where = _where(figure, keys) if originals else {}
        fitting = [each for each in originals if matches(where, each.case.design.settings)]
        if not fitting:
            raise UnmatchedError(f"{self.paper.record} does not have this design. Add it there.")
        if len(fitting) > 1:
            raise InputError(
                f"{figure.place} fits several designs of {self.paper.record}. Add the columns that "
                "tell them apart, or give each table its 'where' in that file."
            )
        return fitting[0]

    def _twins_of(self, original: Original) -> list[int]:
        """Return the numbers of the study's designs that are this design of the paper."""
        if id(original) not in self._twins:
            self._twins[id(original)] = [
                number
                for number, definition in self.definitions.items()
                if not departures.differing_keys(definition, original)
            ]
        return self._twins[id(original)]

    def _checked_cell(self, figure: Figure, number: int, original: Original) -> PublishedCell:
        case = self.cases[number - 1]
        cell, target = self._cell_among(figure, {number: case})
        label, statistic = cell["estimator"], cell["statistic"]
        if changed := departures.of_target(target, original, statistic):
            raise DepartureError(f"Our {target.name} has {departures.listed(changed)}.")
        printed = figure.labels["estimator"]
        if changed := departures.of_estimator(case, label, original, printed, statistic):
            has_others = any(m.label in self.names.set_beside(label) for m in case.methods)
            raise DepartureError(
                f"Our {label} has {departures.listed(changed)}. To compare it all the same, give "
                "it another label and name that under 'beside'.",
                cell | {"beside_only": True} if has_others else None,
            )
        return cell

    def _cell_among(self, figure: Figure, designs: Designs) -> tuple[PublishedCell, Target]:
        value, rounding = figure.read()
        label, printed_name = figure.labels["estimator"], figure.labels["statistic"]
        estimator = self.names.estimator(label)
        labels = {estimator, *self.names.set_beside(estimator)}
        found = self._targets(figure, designs)
        meaning = self.names.statistic(printed_name)
        if meaning is None:
            advice = "Give our name for it under 'statistics'."
            raise UnmatchedError(f"We have no statistic '{printed_name}'. {advice}")
        if meaning.statistic.is_proportion and not 0 <= value <= 1:
            raise InputError(f"{figure.place}: {printed_name} is a proportion. Write 95% as 0.95.")
        applied = [each for each in found if labels & {m.label for m in designs[each[0]].methods}]
        if not applied:
            raise UnmatchedError(
                "The study does not apply this estimator here. "
                "If it has another name, give it under 'estimators'."
            )
        if len(applied) > 1:
            raise InputError(
                f"{figure.place} fits several of the study's designs or parameters. Add the "
                "columns that tell them apart, or say under 'tables' which designs each table is "
                "about."
            )
        number, target = applied[0]
        cell: PublishedCell = {
            "design": number,
            "parameter": target.name,
            "estimator": estimator,
            "table": figure.table,
            "solver": figure.labels.get("solver", "").upper(),
            "statistic": meaning.statistic.name,
            "published": value,
            "rounding": rounding,
            "misprint": "",
        }
        if not same_value(label, estimator):
            cell["published_as"] = label
        if meaning.is_complement:
            cell["complement"] = True
        return cell, target

    def _targets(self, figure: Figure, designs: Designs) -> list[tuple[int, Target]]:
        """Return the parameters that the figure may be about, each with its design's number."""
        printed = figure.labels.get("parameter", "")
        wanted = self.names.parameters.get(printed.lower(), printed)
        found = [
            (number, target)
            for number, case in designs.items()
            for target in case.design.targets
            if not wanted or same_value(wanted, target.name)
        ]
        if not found:
            raise UnmatchedError(
                f"The study does not follow '{wanted}'. "
                "If it has another name, give it under 'parameters'."
            )
        return found


def _where(figure: Figure, keys: Sequence[str]) -> dict[str, list[str]]:
    """Return the figure's design columns as a filter on designs that have these keys."""
    return {design_key(key, keys, figure.place): [text] for key, text in figure.design.items()}
