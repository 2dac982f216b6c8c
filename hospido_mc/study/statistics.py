"""Statistics over replications, each with its Monte Carlo standard error (`*_mcse`).

Replications that share a draw of the design's variables are not independent. Where a function
takes `draw`, that numbers each replication's draw, and the draws are the clusters of the error.
"""

import math
from typing import SupportsFloat

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask

Z95 = 1.959963984540054
NAMES = ("bias", "median_bias", "std", "iqr", "mae", "rmse", "coverage", "se_ratio")


def statistics(
    error: Floats, std_error: Floats, draw: Integers | None = None, covers: Floats | None = None
) -> dict[str, float]:
    """From the estimation errors and standard errors of the fits that succeeded, each (R,).

    The ratio uses only the fits that have a standard error. `covers` says by 1 or 0 whether each
    fit's interval has the truth, and is NaN without one. By default they are the usual at 95%.
    """
    values: dict[str, tuple[SupportsFloat, SupportsFloat]]  # each statistic and its error
    values = dict.fromkeys(NAMES, (math.nan, math.nan))
    known = np.isfinite(std_error)
    with np.errstate(all="ignore"):
        if len(error):
            rmse = np.sqrt(np.mean(error**2))
            values["bias"] = mean(error, draw)
            values["median_bias"] = _median(error, draw)
            values["mae"] = _median(np.abs(error), draw)
            values["rmse"] = rmse, _mean_error(error**2, draw) / (2 * rmse)
        if len(error) > 1:
            std = error.std(ddof=1)
            values["std"] = std, _mean_error((error - error.mean()) ** 2, draw) / (2 * std)
            values["iqr"] = _interquartile_range(error, draw)
        if covers is None:
            covers = np.where(known, np.abs(error) <= Z95 * std_error, np.nan)
        values["coverage"] = share(covers, draw)
        if known.sum() > 1:
            values["se_ratio"] = _se_ratio(error[known], std_error[known], _among(draw, known))
    result = {name: float(value) for name, (value, _) in values.items()}
    return result | {f"{name}_mcse": float(mcse) for name, (_, mcse) in values.items()}


def share(hits: Floats | Mask, draw: Integers | None = None) -> tuple[float, float]:
    """Return the share of hits and its standard error. Replications with NaN do not count."""
    counted = ~np.isnan(hits)
    values, draw = hits[counted].astype(float), _among(draw, counted)
    if not len(values):
        return math.nan, math.nan
    p = float(values.mean())
    return p, math.sqrt(p * (1 - p) / len(values)) * _clustering_factor(values, draw)


def mean(values: Floats, draw: Integers | None = None) -> tuple[float, float]:
    """Return the mean and its standard error. Replications with NaN do not count."""
    counted = ~np.isnan(values)
    values, draw = values[counted], _among(draw, counted)
    if not len(values):
        return math.nan, math.nan
    with np.errstate(all="ignore"):
        return float(values.mean()), float(_mean_error(values, draw))


def _among(draw: Integers | None, chosen: Mask) -> Integers | None:
    return None if draw is None else draw[chosen]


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


def _mean_error(values: Floats, draw: Integers | None) -> float:
    """Return the standard error of the mean."""
    if len(values) < 2:
        return np.float64("nan")
    return values.std(ddof=1) / np.sqrt(len(values)) * _clustering_factor(values, draw)


def _median(values: Floats, draw: Integers | None) -> tuple[float, float]:
    median = float(np.median(values))
    is_above = (values > median).astype(float)
    return median, _quantile_error(values, 0.5) * _clustering_factor(is_above, draw)


def _quantile_error(values: Floats, p: float) -> float:
    """sqrt(p (1 - p) / R) / density, with the density read off the order statistics that
    bound the quantile's distribution-free 95% interval."""
    if len(values) < 2:
        return math.nan
    spread = math.sqrt(p * (1 - p) / len(values))
    low, high = max(p - Z95 * spread, 0), min(p + Z95 * spread, 1)
    lower, upper = np.quantile(values, [low, high])
    return spread * float(upper - lower) / (high - low)


def _interquartile_range(values: Floats, draw: Integers | None) -> tuple[float, float]:
    first, third = np.quantile(values, [0.25, 0.75])
    a, b = _quantile_error(values, 0.25), _quantile_error(values, 0.75)
    variance = a * a + b * b - 2 * a * b / 3  # the two quartiles' errors correlate at 1/3
    influence = b * (values > third) - a * (values > first)
    return third - first, math.sqrt(variance) * _clustering_factor(influence, draw)


def _se_ratio(error: Floats, std_error: Floats, draw: Integers | None) -> tuple[float, float]:
    """Mean standard error over standard deviation, with a delta-method error."""
    ratio = std_error.mean() / error.std(ddof=1)
    influence = std_error / std_error.mean() - (error - error.mean()) ** 2 / (2 * error.var())
    return ratio, ratio * _mean_error(influence, draw)


def between_draws(error: Floats, draw: Integers) -> dict[str, float]:
    """How far bias, MAE and RMSE move between draws of the variables, net of simulation noise."""
    groups = [error[draw == number] for number in np.unique(draw)]
    each = [statistics(group, np.full(len(group), np.nan)) for group in groups if len(group) > 1]
    result = {}
    for name in ("bias", "mae", "rmse"):
        result[f"{name}_draw_sd"] = math.nan
        if len(each) > 1:
            noise = np.mean([values[f"{name}_mcse"] ** 2 for values in each])
            total = np.var([values[name] for values in each], ddof=1)
            result[f"{name}_draw_sd"] = float(np.sqrt(np.maximum(total - noise, 0)))
    return result
