"""The search along one design of the grid, whose estimators and tests share the values tried."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hospido_mc.designs.design import Target
from hospido_mc.errors import InputError
from hospido_mc.estimators.base import LR
from hospido_mc.inference.reference import Z95
from hospido_mc.study.execution.rounds import Stored
from hospido_mc.study.inference import WALD
from hospido_mc.study.precision import fits_counted
from hospido_mc.study.records import Outcome, PowerAnswer, SummaryRow
from hospido_mc.study.search.axis import PARAMETER, Axis, is_coefficient
from hospido_mc.study.search.candidates import Candidate, Section, Template, with_value
from hospido_mc.study.search.curve import PowerCurve, Rate
from hospido_mc.study.statistics import ADJUSTED_POWER, rejection_column

FEWEST_FITS = 20  # a rate from fewer is ignored


class Question(NamedTuple):
    """One estimator's test of one term. `statistic` is the summary's column for its power."""

    term: str
    estimator: str
    solver: str
    statistic: str


@dataclass
class DesignSearch:
    """The values tried for one design of the grid, and their results so far.

    Attributes:
        template: The rest of the config.
        section: The design, with any value of the key that is varied.
        axis: The values that this key may take.
        target: The power that is sought.
        adjusted: Whether that is the size-adjusted power.
        candidates: The design at each value that can be run.
        refused: The reason why each other value cannot.
        under_null: The designs that measure a test's size, by term and by the value that each is
            beside.
    """

    template: Template
    section: Section
    axis: Axis
    target: float
    adjusted: bool
    candidates: dict[float, Candidate] = field(default_factory=dict)
    refused: dict[float, str] = field(default_factory=dict)
    under_null: dict[tuple[str, float], Candidate] = field(default_factory=dict)
    _rows: dict[str, list[SummaryRow]] = field(default_factory=dict)  # by the design's key
    is_finished: bool = False

    def __post_init__(self) -> None:
        for value in self.axis.starts:
            self._try(value)
        if not self.candidates:
            raise InputError(self.refused[self.axis.starts[0]])

    @property
    def designs(self) -> list[Candidate]:
        """Return the designs so far: those tried in ascending order, then those under a null."""
        tried = [self.candidates[value] for value in sorted(self.candidates)]
        return tried + list(self.under_null.values())

    @property
    def false_nulls(self) -> list[str]:
        """Return the tested terms whose null is false at some value that has been tried."""
        targets = [target for each in self.candidates.values() for target in each.design.targets]
        return [target.term for target in targets if _has_false_null(target)]

    def advance(self, stored: Stored) -> None:
        """Choose further designs, for as long as those chosen so far are all stored."""
        while not self.is_finished and all(each.is_stored(stored) for each in self.designs):
            for each in self.designs:
                if each.design.key not in self._rows:
                    self._rows[each.design.key] = each.summary(stored)
            proposed = {self._curve(question).next_value() for question in self._questions()}
            values = [value for value in proposed if value is not None]
            for value in sorted(values):
                self._try(value)
            if not values:
                self.is_finished = not self._add_designs_under_null()

    def _try(self, value: float) -> None:
        try:
            section = with_value(self.section, self.axis.key, value)
            self.candidates[value] = self.template.candidate(section)
        except InputError as error:
            self.refused[value] = str(error).removeprefix("config: ")

    def _questions(self) -> list[Question]:
        """Return a question for every test of a term that has a null, in the summary's order."""
        questions = []
        for candidate in self.candidates.values():
            tested = [target.term for target in candidate.design.targets if target.null is not None]
            for row in self._rows[candidate.design.key]:
                if row["term"] in tested and self.axis.term in (None, row["term"]):
                    whose = row["term"], row["estimator"], row["solver"]
                    questions += [Question(*whose, name) for name in self._statistics(row)]
        return list(dict.fromkeys(questions))

    def _statistics(self, row: SummaryRow) -> list[str]:
        if self.adjusted:
            return [ADJUSTED_POWER.name]
        tests = [WALD, LR] if row.get(f"p_values_{LR}") else [WALD]
        return [rejection_column(test) for test in tests]

    def _curve(self, question: Question) -> PowerCurve:
        tried: dict[float, Rate | None] = {}
        if question.term in self.false_nulls:
            tried = {value: self._rate(each, question) for value, each in self.candidates.items()}
        return PowerCurve(self.axis, tried | dict.fromkeys(self.refused), self.target)

    def _rate(self, candidate: Candidate, question: Question) -> Rate | None:
        name = question.statistic
        for row in self._rows[candidate.design.key]:
            is_asked = (row["term"], row["estimator"], row["solver"]) == question[:3]
            if is_asked and math.isfinite(row.get(name, math.nan)):
                count = fits_counted(row, name)
                return Rate(row[name], row[f"{name}_mcse"], count) if count >= FEWEST_FITS else None
        return None

    def _add_designs_under_null(self) -> bool:
        """Add the designs that measure each test's size, and return whether any was missing."""
        before = len(self.under_null)
        for question in self._questions():
            value = _closest_with_power(self._curve(question))
            if value is None or self.adjusted or (question.term, value) in self.under_null:
                continue
            beside = self.candidates[value]
            self.under_null[question.term, value] = self._with_true_null(beside, question.term)
        return len(self.under_null) > before

    def _with_true_null(self, candidate: Candidate, term: str) -> Candidate:
        """Return the design with a term's coefficient at its null.

        Where the term is no plain coefficient or cannot take that value, the null moves to the
        truth instead.
        """
        target = _target_of(candidate, term)
        assert target.null is not None
        if is_coefficient(candidate.design, target):
            section = with_value(candidate.section, PARAMETER + target.name, target.null)
            nulls = {each.term: each.null for each in candidate.design.targets}
            fixed = {name: null for name, null in nulls.items() if null is not None}
            try:
                return self.template.candidate({**section, "null": fixed})
            except InputError:
                pass
        without_null = {key: value for key, value in candidate.section.items() if key != "null"}
        return self.template.candidate(without_null)

    def answers(self, number: int, described: str) -> Sequence[PowerAnswer]:
        """Return the answers of a finished search. They carry the design's number and words."""
        return [self._answer(question, number, described) for question in self._questions()]

    def _answer(self, question: Question, number: int, described: str) -> PowerAnswer:
        curve = self._curve(question)
        target = _target_of(next(iter(self.candidates.values())), question.term)
        answer: PowerAnswer = {
            "design": number,
            "settings": described,
            "parameter": target.name,
            "term": question.term,
            "null": target.null,
            "estimator": question.estimator,
            "solver": question.solver,
            "statistic": question.statistic,
            "outcome": self._outcome(question, curve).value,
            "value": None,
            "conf_low": None,
            "conf_high": None,
            "closest": None,
            "power": None,
            "power_mcse": None,
            "size": None,
            "size_mcse": None,
            "obstacle": "",
        }
        if not curve.rates:
            return answer
        closest = _closest_with_power(curve)
        closest = curve.edge if closest is None else closest
        rate = curve.rates[closest]
        answer["closest"], answer["power"], answer["power_mcse"] = closest, rate.share, rate.error
        if curve.bracket:
            crossing = curve.crossing()
            answer["value"] = self._rounded(crossing.value)
            if crossing.interval:
                answer["conf_low"], answer["conf_high"] = map(self._rounded, crossing.interval)
        elif (blocked := curve.beyond_edge) is not None:
            reason = self.refused.get(blocked, "too few fits have the test.")
            answer["obstacle"] = f"At {blocked:g}, {reason}"
        under_null = self.under_null.get((question.term, closest))
        if under_null and (size := self._rate(under_null, question)):
            answer["size"], answer["size_mcse"] = size.share, size.error
        return answer

    def _outcome(self, question: Question, curve: PowerCurve) -> Outcome:
        if question.term not in self.false_nulls:
            return Outcome.TRUE_NULL
        if not curve.rates:
            return Outcome.NO_TEST
        if curve.bracket:
            return Outcome.FOUND
        return Outcome.EXCEEDED if curve.is_enough(curve.edge) else Outcome.NOT_REACHED

    def _rounded(self, value: float) -> float:
        """Round n or T up, since the next lower whole number falls short of the target."""
        return max(math.ceil(value), 1) if self.axis.is_size else value


def _closest_with_power(curve: PowerCurve) -> float | None:
    """Return the value tried that is closest to the answer, or None if the target is not met."""
    if curve.bracket:
        answer = curve.crossing().value
        return min(curve.bracket, key=lambda value: abs(value - answer))
    return curve.edge if curve.rates and curve.is_enough(curve.edge) else None


def _target_of(candidate: Candidate, term: str) -> Target:
    return next(target for target in candidate.design.targets if target.term == term)


def _has_false_null(target: Target) -> bool:
    """Return whether a target has a null that can be told from its truth."""
    if target.null is None:
        return False
    return not math.isclose(target.null, target.truth, abs_tol=Z95 * target.truth_error + 1e-12)
