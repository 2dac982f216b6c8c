"""How one method's intervals and tests of one parameter fare over the replications."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask
from hospido_mc.inference.reference import Z95, critical_value, two_sided_p
from hospido_mc.margins.results import Target
from hospido_mc.study.draws import HIGH, LOW, P_VALUE, SAMPLE_TRUTH, T_DF, TARGET, Draws
from hospido_mc.study.monte_carlo import UNKNOWN, WithError, adjusted_power, mean, share
from hospido_mc.study.records import TargetRecord

WALD = ""  # the test that every estimator has goes without a name
ROUNDING = 1e-12  # a truth that is so small a share of the estimates is 0 but for rounding
TEST_NAME = r"[A-Za-z][A-Za-z0-9]*(?:[_-][A-Za-z][A-Za-z0-9]*)*"


@dataclass(frozen=True)
class Inference:
    """One method's estimates, intervals and tests of one target. Arrays are (replications,)."""

    draws: Draws
    target: TargetRecord
    level: float
    design_draws: int = 1  # how many draws of the variables the replications take turns with

    @property
    def draw(self) -> Integers | None:
        """Return the clusters of the Monte Carlo errors, or None for independent replications."""
        return self.draws.design_draw(self.design_draws)

    def further(self, name: str) -> AnyArray:
        """Return a further result of the method by name, which is blank if it has none."""
        return self.draws.get(name)[:, self._column]

    @property
    def estimate(self) -> Floats:
        """Return the estimates, with NaN after a failure."""
        return self.draws.estimate[:, self._column]

    @property
    def std_error(self) -> Floats:
        """Return the standard errors, with NaN where there is none."""
        return self.draws.std_error[:, self._column]

    @property
    def finite_std_error(self) -> Floats:
        """Return the standard errors, with NaN for those that are infinite."""
        return np.where(np.isfinite(self.std_error), self.std_error, np.nan)

    @cached_property
    def error(self) -> Floats:
        """Return each estimate less its true value."""
        return self.estimate - self.truth

    @cached_property
    def truth(self) -> Floats:
        """Return the true value that each estimate and interval is judged against."""
        return np.where(self.has_own_truth, self.further(SAMPLE_TRUTH), self.target["truth"])

    @property
    def has_own_truth(self) -> Mask:
        """Return which fits are of a margin in their own sample, and not in the population."""
        return (self.further(TARGET) == Target.SAMPLE) & ~np.isnan(self.further(SAMPLE_TRUTH))

    @property
    def truth_mcse(self) -> float:
        """Return the Monte Carlo error of the truth, which is 0 unless that was simulated."""
        return 0.0 if self.has_own_truth.any() else self.target.get("truth_mcse", 0.0)

    @property
    def truth_of_draw(self) -> Floats:
        """Return the truth as it varies with the draws of the variables, for Monte Carlo errors.

        A margin's population consists of the study's own draws. What sets one draw's truth apart
        from another's then cancels in the bias, and is no part of its Monte Carlo error.
        """
        sample_truth, draw = self.further(SAMPLE_TRUTH), self.draw
        is_simulated = np.isfinite(sample_truth).all() and not self.has_own_truth.any()
        if is_simulated and draw is not None and len(np.unique(draw)) == self.design_draws:
            return (np.bincount(draw, sample_truth) / np.bincount(draw))[draw]
        return self.truth

    def relative_bias(self) -> WithError:
        """Return the mean bias over the truth, or NaN if the truth cannot be told from 0."""
        if not len(self.truth):
            return UNKNOWN
        truth = float(self.truth.mean())
        rounding = ROUNDING * float(np.abs(self.estimate).mean())
        if abs(truth) <= Z95 * self.truth_mcse + rounding:
            return UNKNOWN
        ratio = float(self.error.mean()) / truth
        _, noise = mean(self.estimate - (1 + ratio) * self.truth_of_draw, self.draw)
        return ratio, math.hypot(noise, (1 + ratio) * self.truth_mcse) / abs(truth)

    @property
    def null(self) -> Floats:
        """Return the value that each fit's tests are of."""
        if "null" in self.target:
            return np.full(len(self.estimate), self.target["null"], dtype=float)
        return self.truth

    @cached_property
    def ends(self) -> tuple[Floats, Floats]:
        """Return the intervals' ends: the estimator's own where it has them, or else the usual."""
        reach = critical_value(self.level, self.further(T_DF)) * self.finite_std_error
        low, high = self.further(LOW), self.further(HIGH)
        return (
            np.where(np.isnan(low), self.estimate - reach, low),
            np.where(np.isnan(high), self.estimate + reach, high),
        )

    @property
    def lengths(self) -> Floats:
        """Return the length of each interval, or NaN if it is missing or unbounded."""
        low, high = self.ends
        is_bounded = np.isfinite(low) & np.isfinite(high)
        return np.subtract(high, low, out=np.full(len(low), np.nan), where=is_bounded)

    @property
    def has_interval(self) -> Mask:
        """Return which fits have both ends of an interval, bounded or not."""
        low, high = self.ends
        return ~(np.isnan(low) | np.isnan(high))

    @property
    def has_own_interval(self) -> Mask:
        """Return which fits have an end that is not the usual one."""
        return ~(np.isnan(self.further(LOW)) & np.isnan(self.further(HIGH)))

    def covers(self, values: Floats) -> Floats:
        """Return 1 where a fit's interval has its value, 0 where not, and NaN without one."""
        low, high = self.ends
        return np.where(self.has_interval, (low <= values) & (values <= high), np.nan)

    def p_values(self, test: str) -> Floats:
        """Return a test's p-values, or NaN. A fit with its own interval has no Wald p-value."""
        if test != WALD:
            return self.further(P_VALUE + test)
        with np.errstate(all="ignore"):
            ratios = np.abs(self.estimate - self.null) / self.finite_std_error
        found = two_sided_p(ratios, self.further(T_DF))
        return np.where(self.has_own_interval, np.nan, found)

    def rejection(self, test: str, size: float) -> tuple[float, float]:
        """Return the share of fits in which a test rejects, and its Monte Carlo error."""
        if test == WALD and math.isclose(size, 1 - self.level):
            return share(1 - self.covers(self.null), self.draw)
        if test == WALD and self.has_own_interval.any():  # which tells of one level only
            return math.nan, math.nan
        p_values = self.p_values(test)
        # A bootstrap's p-value can equal the size, which 1 - level may miss by rounding.
        rejects = np.where(np.isnan(p_values), np.nan, p_values <= round(size, 12))
        return share(rejects, self.draw)

    @np.errstate(all="ignore")  # a standard error may be zero
    def adjusted_power(self) -> WithError:
        """Return how often the t ratio rejects the null, at critical values of the right size."""
        about_truth = self.error / self.finite_std_error
        about_null = (self.estimate - self.null) / self.finite_std_error
        return adjusted_power(about_truth, about_null, 1 - self.level, self.draw)

    @property
    def _column(self) -> int:
        return self.draws.terms.index(self.target["term"])
