"""Goals for a study's Monte Carlo errors, and how far a design is from them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hospido_mc.errors import InputError, as_list, suggest
from hospido_mc.options import read_number
from hospido_mc.study.inference import WALD
from hospido_mc.study.paired import PAIRED
from hospido_mc.study.records import SummaryRow
from hospido_mc.study.statistics import (
    STATISTICS,
    find_statistic,
    get_statistic,
    read_rejection_column,
)
from hospido_mc.study.successes import summarised_fits
from hospido_mc.study.summary import unclustered_column

Goals = Mapping[str, float]  # the largest Monte Carlo error that is wanted, by statistic
FEWEST_SUCCESSES = 50  # a Monte Carlo error from fewer fits is too noisy to stop on
LOOSEST_FOR_SHARE = 0.05  # any share of 100 replications is at least this precise
PAIRED_NAMES = tuple(statistic.name for statistic in PAIRED)
_EXAMPLE = "such as bias=0.002"


def read_goals(until: Mapping[str, Any] | str | Iterable[str] | None) -> dict[str, float]:
    """Return the goals in a mapping, or in texts such as 'bias=0.002, coverage=0.005'."""
    goals: dict[str, float] = {}
    for name, value in _names_and_values(until):
        statistic = _read_statistic(name)
        if statistic in goals:
            raise InputError(f"'until' names {statistic} twice. Keep one.")
        goal = read_number(f"until {statistic}", str(value).strip())
        if goal <= 0:
            raise InputError(f"the goal for {statistic} must be above 0, not {value}.")
        if is_share(statistic) and goal > LOOSEST_FOR_SHARE:
            raise InputError(
                f"{statistic} is a share, so its goal must be at most {LOOSEST_FOR_SHARE}. "
                f"Write half a percentage point as {statistic}=0.005."
            )
        goals[statistic] = goal
    return dict(sorted(goals.items()))


def _read_statistic(name: str) -> str:
    """Return the column of the summary that the user means by this name."""
    plain = name.strip().lower().removesuffix("_mcse")
    if plain in PAIRED_NAMES:
        return plain
    statistic = find_statistic(plain)
    if statistic is None:
        hint = suggest(name, [*STATISTICS, *PAIRED_NAMES])
        raise InputError(f"'until' knows no statistic '{name}'. {hint}")
    return statistic.name


def is_share(statistic: str) -> bool:
    """Return whether a statistic is a share of the replications, or a gap between two shares."""
    if statistic in PAIRED_NAMES:
        return statistic == "coverage_gap"
    return get_statistic(statistic).is_proportion


def _names_and_values(until: Any) -> list[tuple[str, Any]]:
    if until is None:
        return []
    if isinstance(until, Mapping):
        return [(str(name), value) for name, value in until.items()]
    pairs = []
    for text in (part for each in as_list(until) for part in str(each).split(",")):
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(
                f"'until' takes a statistic and its Monte Carlo error, {_EXAMPLE}, not '{text}'."
            )
        pairs.append((name.strip(), value))
    return pairs


@dataclass(frozen=True)
class Precision:
    """How precisely one row of the summary knows one statistic.

    Attributes:
        row: The row, which is one estimator's results for one parameter.
        statistic: The statistic's name.
        goal: The largest Monte Carlo error that is wanted.
        error: The Monte Carlo error, or NaN if too few fits succeeded to tell.
        lasting: The part of that error which further replications would not remove.
    """

    row: SummaryRow
    statistic: str
    goal: float
    error: float
    lasting: float = 0.0

    @property
    def is_reached(self) -> bool:
        """Return whether the error is known, and no larger than the goal."""
        return self.error <= self.goal

    @property
    def needed(self) -> float:
        """Return about how many replications the goal needs, or infinity if none would do."""
        replications, successes = self.row["replications"], summarised_fits(self.row)
        if math.isnan(self.error):
            is_scarce = 0 < successes < FEWEST_SUCCESSES
            return replications * FEWEST_SUCCESSES / successes if is_scarce else math.inf
        if self.lasting >= self.goal:
            return math.inf
        return replications * (self.error**2 - self.lasting**2) / (self.goal**2 - self.lasting**2)


def least_precise(rows: Sequence[SummaryRow], goals: Goals) -> list[Precision]:
    """Return for each goal the row of one design that is furthest from it.

    A goal is left out if no row has its statistic.
    """
    furthest = []
    for statistic, goal in goals.items():
        found = [each for row in rows if (each := _precision_of(row, statistic, goal))]
        if found:
            furthest.append(max(found, key=lambda each: (not each.is_reached, each.needed)))
    return furthest


def _precision_of(row: SummaryRow, statistic: str, goal: float) -> Precision | None:
    """Return a row's precision, or None if it has no such statistic although its fits succeed."""
    if summarised_fits(row) < FEWEST_SUCCESSES:
        return Precision(row, statistic, goal, math.nan)
    value = row.get(statistic, math.nan)
    if math.isnan(value):
        return None
    error = row[f"{statistic}_mcse"]
    lasting = _lasting_error(row, statistic)
    if is_share(statistic) and not math.isnan(error):
        error = max(error, cautious_share_error(abs(value), fits_counted(row, statistic)))
    return Precision(row, statistic, goal, error, lasting)


def cautious_share_error(share: float, count: int) -> float:
    """Return the standard error of a share after adding two hits and two misses.

    This is Agresti and Coull's adjustment. The usual error is 0 for a share of 0 or 1, however
    few the replications are.
    """
    adjusted = (share * count + 2) / (count + 4)
    return math.sqrt(adjusted * (1 - adjusted) / (count + 4))


def fits_counted(row: SummaryRow, statistic: str) -> int:
    """Return the number of fits that a share is taken over: those with its test or interval."""
    if statistic in PAIRED_NAMES:
        return int(row["pairs"])
    test, _ = read_rejection_column(statistic) or (WALD, None)
    return int(row["intervals"] if test == WALD else row[f"p_values_{test}"])


def _lasting_error(row: SummaryRow, statistic: str) -> float:
    """Return the error that comes from the few draws of the variables, or a simulated truth."""
    error = row[f"{statistic}_mcse"]
    between_draws = error**2 - row.get(unclustered_column(statistic), error) ** 2
    of_truth = row.get("truth_mcse", 0.0) if statistic == "bias" else 0.0
    if statistic == "relative_bias":
        of_truth = row.get("truth_mcse", 0.0) * (1 + row[statistic]) / row["truth"]
    return math.sqrt(max(between_draws, 0.0) + of_truth**2)
