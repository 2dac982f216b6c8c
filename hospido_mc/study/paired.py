"""Comparisons of an estimator with the study's baseline, replication by replication.

Two estimators see the same data, so their errors move together. A difference between them is
therefore known far more precisely than their separate Monte Carlo errors suggest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.inference.reference import USUAL_LEVEL, critical_value
from hospido_mc.study.inference import Inference
from hospido_mc.study.monte_carlo import WithError, among, mean

FEWEST_PAIRS = 10  # for a verdict
# A difference below this share of the RMSE is put down to rounding and to solvers' tolerances.
NEGLIGIBLE = 5e-4
GRID_POINTS = 100  # along each axis, in the integral that gives the spread of a gap


class Verdict(StrEnum):
    """How an estimator stands to the baseline in one respect."""

    BETTER = "better"
    WORSE = "worse"
    UNDECIDED = "not told apart"
    NONE = ""


@dataclass(frozen=True)
class Finding:
    """A paired statistic, its Monte Carlo standard error, and what it shows."""

    value: float = math.nan
    mcse: float = math.nan
    verdict: Verdict = Verdict.NONE


@dataclass(frozen=True)
class Pairs:
    """The fits of an estimator and of the baseline, in the replications in which both have one."""

    own: Inference
    baseline: Inference

    @classmethod
    def match(cls, own: Inference, baseline: Inference) -> "Pairs":
        """Pair two methods' successful fits by the numbers of their replications."""
        numbers = [each.draws.replication[np.isfinite(each.estimate)] for each in (own, baseline)]
        shared = np.intersect1d(numbers[0], numbers[1])

        def restricted(fits: Inference) -> Inference:
            order = np.argsort(fits.draws.replication)
            rows = order[np.isin(fits.draws.replication[order], shared)]
            return replace(fits, draws=fits.draws.select(rows))

        return cls(restricted(own), restricted(baseline))

    @property
    def count(self) -> int:
        """Return the number of pairs."""
        return len(self.own.estimate)

    def rmse_ratio(self) -> Finding:
        """Return the estimator's RMSE over the baseline's, if both are about the same truth."""
        own, baseline, draw = self.own.error, self.baseline.error, self.own.draw
        own_square, baseline_square = float(np.mean(own**2)), float(np.mean(baseline**2))
        if not baseline_square or not np.array_equal(self.own.truth, self.baseline.truth):
            return Finding()
        ratio = math.sqrt(own_square / baseline_square)
        # The verdict tests the difference of the squares, so that it does not depend on which of
        # the two is the baseline, and a single wild estimate cannot decide it.
        _, noise = mean(own**2 - baseline**2, draw)
        of_truth = 2 * np.mean(own - baseline) * self.own.truth_mcse
        is_clear = _is_clear(own_square - baseline_square, math.hypot(noise, of_truth), own, draw)
        verdict = _verdict(ratio - 1, is_clear and abs(ratio - 1) > NEGLIGIBLE, self.count)
        if ratio == 0:
            return Finding(0.0, 0.0, verdict)
        _, noise = mean((own**2 / own_square - baseline**2 / baseline_square) / 2, draw)
        of_truth = np.mean(own / own_square - baseline / baseline_square) * self.own.truth_mcse
        return Finding(ratio, ratio * math.hypot(noise, of_truth), verdict)

    def abs_bias_gap(self) -> Finding:
        """Return the estimator's absolute mean bias less the baseline's."""
        own, baseline = _errors_net_of_draws(self.own), _errors_net_of_draws(self.baseline)
        truth_errors = self.own.truth_mcse, self.baseline.truth_mcse
        found = _compare_distances(own, baseline, self.own.draw, truth_errors)
        is_negligible = abs(found.value) <= NEGLIGIBLE * math.sqrt(np.mean(baseline**2))
        return replace(found, verdict=_verdict(0, False, self.count)) if is_negligible else found

    def coverage_gap(self) -> Finding:
        """Return the estimator's coverage less the baseline's, where both have an interval.

        The better coverage is the one nearer to the intervals' level, and not the higher one.
        """
        known = self.own.has_interval & self.baseline.has_interval
        if not known.any():
            return Finding()
        own, baseline = (
            fits.covers(fits.truth)[known] - fits.level for fits in (self.own, self.baseline)
        )
        draw = among(self.own.draw, known)
        return Finding(*mean(own - baseline, draw), _compare_distances(own, baseline, draw).verdict)


@dataclass(frozen=True)
class PairedStatistic:
    """A comparison with the baseline, which has three columns in summary.csv.

    Attributes:
        name: The column of its value. That of its Monte Carlo error ends in `_mcse`.
        respect: What it compares, as a sentence names it.
        compute: Returns what the pairs show. There is at least one pair.
    """

    name: str
    respect: str
    compute: Callable[[Pairs], Finding]

    @property
    def verdict_column(self) -> str:
        """Return the name of the column that holds its verdict."""
        return f"{self.respect.lower()}_verdict"


PAIRED = (
    PairedStatistic("rmse_ratio", "RMSE", Pairs.rmse_ratio),
    PairedStatistic("abs_bias_gap", "bias", Pairs.abs_bias_gap),
    PairedStatistic("coverage_gap", "coverage", Pairs.coverage_gap),
)
VERDICT_COLUMNS = tuple(statistic.verdict_column for statistic in PAIRED)


@np.errstate(all="ignore")  # the squares of wild estimates may overflow
def paired_columns(pairs: Pairs | None, *, is_ranked: bool = True) -> dict[str, Any]:
    """Return the summary's columns about the baseline. They are blank if there are no pairs.

    An estimator that aims at something else than the baseline is not ranked, and has no verdicts.
    """
    columns: dict[str, Any] = {"pairs": pairs.count if pairs else 0}
    for statistic in PAIRED:
        found = statistic.compute(pairs) if pairs and pairs.count else Finding()
        columns[statistic.name] = float(found.value)
        columns[f"{statistic.name}_mcse"] = float(found.mcse)
        columns[statistic.verdict_column] = found.verdict.value if is_ranked else ""
    return columns


def _errors_net_of_draws(fits: Inference) -> Floats:
    """Return values whose mean is the bias, and whose spread gives its Monte Carlo error."""
    of_draw = fits.truth_of_draw - fits.truth
    return fits.error - (of_draw - of_draw.mean())


def _compare_distances(
    own: Floats, baseline: Floats, draw: Integers | None, shifts: tuple[float, float] = (0, 0)
) -> Finding:
    """Return how much further from 0 the mean of `own` is than the mean of `baseline`.

    The absolute value has a kink at 0, where the delta method fails. But |a| - |b| has the sign of
    (a - b)(a + b), and both factors are plain means. So the two are told apart only if each factor
    is told from 0, which keeps the test's size wherever a and b lie.

    `shifts` are the standard deviations by which one further error, such as that of a simulated
    truth, moves the two means together.
    """

    def combined(own_weight: int, baseline_weight: int) -> WithError:
        value, noise = mean(own_weight * own + baseline_weight * baseline, draw)
        return value, math.hypot(noise, own_weight * shifts[0] + baseline_weight * shifts[1])

    difference, total = combined(1, -1), combined(1, 1)
    (own_mean, own_mcse), (baseline_mean, baseline_mcse) = combined(1, 0), combined(0, 1)
    gap = abs(own_mean) - abs(baseline_mean)
    covariance = own_mcse * own_mcse - baseline_mcse * baseline_mcse
    is_clear = _is_clear(*difference, own, draw) and _is_clear(*total, own, draw)
    mcse = _spread_of_gap(difference, total, covariance)
    return Finding(gap, mcse, _verdict(gap, is_clear, len(own)))


def _spread_of_gap(difference: WithError, total: WithError, covariance: float) -> float:
    """Return the standard deviation of |a| - |b|, if a - b and a + b are normal as estimated.

    Far from the kink, this is the standard error of whichever of the two the gap then equals.
    """
    (difference_mean, difference_sd), (total_mean, total_sd) = difference, total
    scale = difference_sd * total_sd
    correlation = np.clip(covariance / scale, -1, 1) if scale > 0 else 0.0
    first, second = _normal_grid()[:, None], _normal_grid()[None, :]
    differences = difference_mean + difference_sd * first
    totals = total_mean + total_sd * (correlation * first + np.sqrt(1 - correlation**2) * second)
    return float(np.std(np.abs(totals + differences) - np.abs(totals - differences)) / 2)


@cache
def _normal_grid() -> Floats:
    """Return equally likely points of the standard normal, scaled to have its variance."""
    points = np.array([NormalDist().inv_cdf((j + 0.5) / GRID_POINTS) for j in range(GRID_POINTS)])
    return points / points.std()


def _is_clear(value: float, mcse: float, sample: Floats, draw: Integers | None) -> bool:
    """Return whether a mean differs from 0 at the 5% level, by Student's t over its clusters."""
    clusters = len(sample) if draw is None else len(np.unique(draw))
    return clusters > 1 and bool(abs(value) > critical_value(USUAL_LEVEL, clusters - 1) * mcse)


def _verdict(excess: float, is_clear: bool, pairs: int) -> Verdict:
    """Return the verdict on an estimator whose loss exceeds the baseline's by so much."""
    if pairs < FEWEST_PAIRS:
        return Verdict.NONE
    if not is_clear:
        return Verdict.UNDECIDED
    return Verdict.WORSE if excess > 0 else Verdict.BETTER
