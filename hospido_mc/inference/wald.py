"""Wald's test of linear restrictions."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.inference.reference import joint_p

NEGLIGIBLE = 1e-11  # a variance, as a share of the largest that its terms could give


class Untestable(Exception):
    """The restrictions have no test. The message says why."""


@dataclass(frozen=True)
class ChiSquaredTest:
    """The result of a test whose statistic is chi-squared under the null hypothesis.

    With named clusters or the jackknife, a Wald test takes its p-value from the F distribution.

    Attributes:
        name: The test, or its hypothesis.
        statistic: The value of the test statistic.
        df: The statistic's degrees of freedom.
        p_value: The probability of a larger statistic under the null hypothesis.
        f_statistic: For an F test, the statistic divided by `df`; otherwise None.
        denominator_df: For an F test, the number of clusters less 1; otherwise None.
    """

    name: str
    statistic: float
    df: int
    p_value: float
    f_statistic: float | None = None
    denominator_df: int | None = None

    @classmethod
    def of(
        cls, name: str, statistic: float, df: int, t_df: float | None = None
    ) -> "ChiSquaredTest":
        """Return the test with its p-value. It is an F test if `t_df` is given."""
        p_value = float(joint_p(statistic, df, t_df))
        if t_df is None:
            return cls(name, statistic, df, p_value)
        return cls(name, statistic, df, p_value, statistic / df, int(t_df))


def as_record(test: ChiSquaredTest) -> dict[str, Any]:
    """Return the test in plain values. Only an F test has the two that describe one."""
    return {key: value for key, value in asdict(test).items() if value is not None}


def wald_test(
    name: str,
    theta: Floats,
    vcov: Floats,
    *,
    weights: Floats,
    values: Floats,
    clusters: int | None = None,
    t_df: float | None = None,
) -> ChiSquaredTest:
    """Test weights @ theta = values. A restriction that follows from the others is left out.

    `clusters` is their number, if the covariance is made from their scores. With `t_df` it is an
    F test.
    """
    involved = weights.any(axis=0)
    theta, vcov, weights = theta[involved], vcov[np.ix_(involved, involved)], weights[:, involved]
    if not (np.isfinite(np.diag(vcov)) & (np.diag(vcov) > 0)).all():
        raise Untestable("a coefficient in it has no standard error.")
    if not np.isfinite(vcov).all():
        raise Untestable("the estimator gives no covariances of its coefficients. Try --bootstrap.")
    weights, values = _independent(weights, values)
    count = len(weights)
    if clusters is not None and count >= clusters:
        raise Untestable(
            f"{clusters} clusters can test at most {clusters - 1} restriction(s) at once, not "
            f"{count}. Test fewer, or cluster by something finer."
        )
    largest = np.abs(weights) @ np.sqrt(np.diag(vcov))
    weights, values = weights / largest[:, None], values / largest
    variances, directions = np.linalg.eigh(weights @ (vcov + vcov.T) @ weights.T / 2)
    if variances[0] <= NEGLIGIBLE:
        raise Untestable(
            "the covariance of its restrictions is singular or indefinite, as it is with too few "
            "clusters or bootstrap draws. Test fewer at once, or use other standard errors."
        )
    gaps = directions.T @ (weights @ theta - values)
    return ChiSquaredTest.of(name, float((gaps**2 / variances).sum()), count, t_df)


def _independent(weights: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the restrictions that do not follow from earlier ones, and refuse a contradiction."""
    scaled = weights / np.abs(weights).max(axis=0)
    size = np.linalg.norm(scaled, axis=1)
    scaled, targets = scaled / size[:, None], values / size
    kept: list[int] = []
    for j, row in enumerate(scaled):
        combination = np.linalg.lstsq(scaled[kept].T, row)[0]
        if np.abs(row - combination @ scaled[kept]).max() > 1e-10:
            kept.append(j)
        elif abs(targets[j] - combination @ targets[kept]) > 1e-10 * np.abs(targets).max():
            raise Untestable("its restrictions contradict each other.")
    return weights[kept], values[kept]
