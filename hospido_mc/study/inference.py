"""How one method's intervals and tests of one parameter fare over the replications."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask
from hospido_mc.inference.reference import critical_value, two_sided_p
from hospido_mc.margins.partial_effects import Target
from hospido_mc.study.draws import HIGH, LOW, P_VALUE, SAMPLE_TRUTH, T_DF, TARGET, Draws
from hospido_mc.study.records import TargetRecord
from hospido_mc.study.statistics import NAMES, mean, share

WALD = ""  # the test that every estimator has goes without a name
TEST_NAME = r"[A-Za-z][A-Za-z0-9]*(?:[_-][A-Za-z][A-Za-z0-9]*)*"
_REJECTION = re.compile(rf"rejection(?:_({TEST_NAME}))?(?:_([0-9]{{2,}}))?")


def rejection_column(test: str, size: float | None = None) -> str:
    """Such as rejection_lr_05. Without a size, it is that of the study's own level."""
    digits = "" if size is None else f"{size:.10f}".removeprefix("0.").rstrip("0").ljust(2, "0")
    return "_".join(filter(None, ["rejection", test, digits]))


def read_rejection_column(name: str) -> tuple[str, float | None] | None:
    """The test and the size in a column's name, if it is a rate of rejection."""
    match = _REJECTION.fullmatch(name)
    if not match or name.endswith("_mcse"):
        return None
    return match[1] or WALD, float(f"0.{match[2]}") if match[2] else None


def is_statistic(name: str) -> bool:
    """Whether a summary can have a statistic of this name, with a Monte Carlo error."""
    return name in (*NAMES, "mean_se", "interval_length") or bool(read_rejection_column(name))


@dataclass(frozen=True)
class Inference:
    """One method's estimates, intervals and tests of one target. Arrays are (replications,)."""

    draws: Draws
    target: TargetRecord
    level: float
    design_draws: int = 1  # how many draws of the variables the replications take turns with

    @property
    def draw(self) -> Integers | None:
        """The clusters of the Monte Carlo errors, or None if the replications are independent."""
        return self.draws.design_draw(self.design_draws)

    def further(self, name: str) -> AnyArray:
        """A further result of the method's, blank if it has none."""
        return self.draws.get(name)[:, self._column]

    @property
    def estimate(self) -> Floats:
        """NaN after a failure."""
        return self.draws.estimate[:, self._column]

    @property
    def std_error(self) -> Floats:
        """NaN where there is none."""
        return self.draws.std_error[:, self._column]

    @cached_property
    def truth(self) -> Floats:
        """What each estimate and interval is judged against."""
        return np.where(self.has_own_truth, self.further(SAMPLE_TRUTH), self.target["truth"])

    @property
    def has_own_truth(self) -> Mask:
        """Which fits are of a margin in their own sample, and not in the population."""
        return (self.further(TARGET) == Target.SAMPLE) & ~np.isnan(self.further(SAMPLE_TRUTH))

    @property
    def null(self) -> Floats:
        """The value that tests are of."""
        if "null" in self.target:
            return np.full(len(self.estimate), self.target["null"], dtype=float)
        return self.truth

    @cached_property
    def ends(self) -> tuple[Floats, Floats]:
        """Of the intervals: the estimator's own where it has them, and else the usual."""
        reach = critical_value(self.level, self.further(T_DF)) * self._finite_error
        low, high = self.further(LOW), self.further(HIGH)
        return (
            np.where(np.isnan(low), self.estimate - reach, low),
            np.where(np.isnan(high), self.estimate + reach, high),
        )

    @property
    def has_interval(self) -> Mask:
        """Which fits have both ends, bounded or not."""
        low, high = self.ends
        return ~(np.isnan(low) | np.isnan(high))

    @property
    def has_own_interval(self) -> Mask:
        """Which fits have an end that is not the usual one."""
        return ~(np.isnan(self.further(LOW)) & np.isnan(self.further(HIGH)))

    def contains(self, values: Floats) -> Mask:
        """For each fit that has an interval, whether its value lies in it."""
        return self.covers(values)[self.has_interval] == 1

    def covers(self, values: Floats) -> Floats:
        """Return 1 where a fit's interval has its value, 0 where not, and NaN without one."""
        low, high = self.ends
        return np.where(self.has_interval, (low <= values) & (values <= high), np.nan)

    def p_values(self, test: str) -> Floats:
        """NaN where a fit has none. One with an interval of its own has no Wald test."""
        if test != WALD:
            return self.further(P_VALUE + test)
        with np.errstate(all="ignore"):
            ratios = np.abs(self.estimate - self.null) / self._finite_error
        found = two_sided_p(ratios, self.further(T_DF))
        return np.where(self.has_own_interval, np.nan, found)

    def rejection(self, test: str, size: float) -> tuple[float, float]:
        """The share of the fits with this test in which it rejects, and that share's error."""
        if test == WALD and math.isclose(size, 1 - self.level):
            return share(1 - self.covers(self.null), self.draw)
        if test == WALD and self.has_own_interval.any():  # which tells of one level only
            return math.nan, math.nan
        p_values = self.p_values(test)
        # A bootstrap's p-value can equal the size, which 1 - level may miss by rounding.
        rejects = np.where(np.isnan(p_values), np.nan, p_values <= round(size, 12))
        return share(rejects, self.draw)

    def summary(self, tests: Sequence[str], sizes: Sequence[float]) -> dict[str, float]:
        """The summary's columns on inference, for a study with these tests and further sizes."""
        low, high = self.ends
        bounded = np.isfinite(low) & np.isfinite(high)
        lengths = np.subtract(high, low, out=np.full(len(low), np.nan), where=bounded)
        found = {
            "mean_se": mean(self._finite_error, self.draw),
            "interval_length": mean(lengths, self.draw),
        }
        for test in (WALD, *tests):
            found[rejection_column(test)] = self.rejection(test, 1 - self.level)
            found |= {rejection_column(test, size): self.rejection(test, size) for size in sizes}
        columns = {
            "intervals": int(self.has_interval.sum()),
            "unbounded_intervals": int((self.has_interval & ~bounded).sum()),
            **{f"p_values_{test}": int((~np.isnan(self.p_values(test))).sum()) for test in tests},
        }
        return columns | {
            column: value
            for name, pair in found.items()
            for column, value in zip((name, f"{name}_mcse"), pair, strict=True)
        }

    @property
    def _column(self) -> int:
        return self.draws.terms.index(self.target["term"])

    @property
    def _finite_error(self) -> Floats:
        return np.where(np.isfinite(self.std_error), self.std_error, np.nan)
