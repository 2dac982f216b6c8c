"""Summaries of a sample of replications, each with its Monte Carlo standard error.

Replications that share a draw of the design's variables are not independent. The argument `draw`
numbers each replication's draw, and the draws are the clusters of the standard error. It is None
if the replications are independent. With too few replications, the results are NaN.
"""

import math

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.inference.reference import Z95

WithError = tuple[float, float]  # a figure, and its Monte Carlo standard error
UNKNOWN: WithError = (math.nan, math.nan)


def share(hits: Floats | Mask, draw: Integers | None = None) -> WithError:
    """Return the share of hits. Replications with NaN do not count."""
    counted = ~np.isnan(hits)
    values, draw = hits[counted].astype(float), among(draw, counted)
    if not len(values):
        return UNKNOWN
    p = float(values.mean())
    return p, math.sqrt(p * (1 - p) / len(values)) * _clustering_factor(values, draw)


@np.errstate(all="ignore")
def mean(values: Floats, draw: Integers | None = None) -> WithError:
    """Return the mean. Replications with NaN do not count."""
    counted = ~np.isnan(values)
    values, draw = values[counted], among(draw, counted)
    if not len(values):
        return UNKNOWN
    return float(values.mean()), float(_error_of_mean(values, draw))


def root_mean_square(values: Floats, draw: Integers | None) -> WithError:
    """Return the root of the mean square, with a standard error by the delta method."""
    if not len(values):
        return UNKNOWN
    root = np.sqrt(np.mean(values**2))
    return root, _error_of_mean(values**2, draw) / (2 * root)


def standard_deviation(values: Floats, draw: Integers | None) -> WithError:
    """Return the standard deviation, with a standard error by the delta method."""
    if len(values) < 2:
        return UNKNOWN
    std = values.std(ddof=1)
    return std, _error_of_mean((values - values.mean()) ** 2, draw) / (2 * std)


def median(values: Floats, draw: Integers | None) -> WithError:
    """Return the median, with a standard error from the order statistics around it."""
    if not len(values):
        return UNKNOWN
    middle = float(np.median(values))
    is_above = (values > middle).astype(float)
    return middle, _error_of_quantile(values, 0.5) * _clustering_factor(is_above, draw)


def interquartile_range(values: Floats, draw: Integers | None) -> WithError:
    """Return the distance between the first and the third quartile."""
    if len(values) < 2:
        return UNKNOWN
    first, third = np.quantile(values, [0.25, 0.75])
    a, b = _error_of_quantile(values, 0.25), _error_of_quantile(values, 0.75)
    variance = a * a + b * b - 2 * a * b / 3  # the two sample quartiles correlate at 1/3
    influence = b * (values > third) - a * (values > first)
    return third - first, math.sqrt(variance) * _clustering_factor(influence, draw)


def se_ratio(error: Floats, std_error: Floats, draw: Integers | None) -> WithError:
    """Return the mean standard error over the standard deviation, among fits that have one."""
    known = np.isfinite(std_error)
    error, std_error, draw = error[known], std_error[known], among(draw, known)
    if len(error) < 2:
        return UNKNOWN
    ratio = std_error.mean() / error.std(ddof=1)
    influence = std_error / std_error.mean() - (error - error.mean()) ** 2 / (2 * error.var())
    return ratio, ratio * _error_of_mean(influence, draw)


def adjusted_power(
    about_truth: Floats, about_null: Floats, size: float, draw: Integers | None
) -> WithError:
    """Return the share of t ratios about the null that lie beyond those about the truth.

    The critical values are the quantiles of `about_truth` that leave half of `size` in each tail.
    The standard error counts their noise too. The result is NaN if the replications are too few to
    reach so far into the tails, as fewer than 39 are for a size of 5%.
    """
    known = np.isfinite(about_truth) & np.isfinite(about_null)
    about_truth, about_null, draw = about_truth[known], about_null[known], among(draw, known)
    tail = size / 2
    if round(tail * (len(about_truth) + 1), 9) < 1:
        return UNKNOWN
    if np.array_equal(about_truth, about_null):
        return round(size, 12), 0.0
    below, lower_influence = _below_quantile(about_truth, about_null, tail)
    above, upper_influence = _below_quantile(-about_truth, -about_null, tail)
    return below + above, float(_error_of_mean(lower_influence + upper_influence, draw))


def _below_quantile(reference: Floats, values: Floats, p: float) -> tuple[float, Floats]:
    """Return the share of values below a quantile of the reference, and each one's influence.

    A reference value below the quantile lowers that, and so lowers the share by the slope of the
    share in p. The slope is measured over one standard error of p on either side.
    """
    spread = math.sqrt(p * (1 - p) / len(reference))
    low, high = max(p - spread, 1 / (len(reference) + 1)), p + spread
    # With Weibull's positions, the probability below the sample's quantile is p on average.
    lower, quantile, upper = np.quantile(reference, [low, p, high], method="weibull")
    slope = np.mean((lower <= values) & (values < upper)) / (high - low)
    is_below = values < quantile
    return float(is_below.mean()), is_below - slope * (reference <= quantile)


def among(draw: Integers | None, chosen: Mask) -> Integers | None:
    """Return the draws behind the chosen replications."""
    return None if draw is None else draw[chosen]


def _error_of_mean(values: Floats, draw: Integers | None) -> float:
    if len(values) < 2:
        return np.float64("nan")
    return values.std(ddof=1) / np.sqrt(len(values)) * _clustering_factor(values, draw)


def _error_of_quantile(values: Floats, p: float) -> float:
    """Return sqrt(p (1 - p) / R) / density, the standard error of a sample quantile.

    The density is read off the order statistics that bound the quantile's 95% interval.
    """
    if len(values) < 2:
        return math.nan
    spread = math.sqrt(p * (1 - p) / len(values))
    low, high = max(p - Z95 * spread, 0), min(p + Z95 * spread, 1)
    lower, upper = np.quantile(values, [low, high])
    return spread * float(upper - lower) / (high - low)


def _clustering_factor(influence: Floats, draw: Integers | None) -> float:
    """Return the ratio of a statistic's clustered standard error to its unclustered one.

    To first order, the statistic must move with the mean of `influence`. Sharing a draw can only
    make replications alike, so the ratio is at least 1. With a single draw it is unknown.
    """
    if draw is None:
        return 1.0
    _, cluster = np.unique(draw, return_inverse=True)
    replications, clusters = len(influence), cluster.max() + 1
    if clusters < 2:
        return math.nan
    centred = influence - influence.mean()
    unclustered = (centred**2).sum() * replications / (replications - 1)
    clustered = (np.bincount(cluster, centred) ** 2).sum() * clusters / (clusters - 1)
    return math.sqrt(clustered / unclustered) if clustered > unclustered else 1.0
