"""Statistics over replications, each with its Monte Carlo standard error (`*_mcse`)."""

import math
from typing import SupportsFloat

import numpy as np

from hospido_mc.arrays import Floats, Integers, Mask

USUAL_LEVEL = 0.95
Z95 = 1.959963984540054
NAMES = ("bias", "median_bias", "std", "iqr", "mae", "rmse", "coverage", "se_ratio")


def statistics(error: Floats, std_error: Floats, covers: Mask | None = None) -> dict[str, float]:
    """From the estimation errors and standard errors of the fits that succeeded, each (R,).

    The ratio uses only the fits that have a standard error. `covers` has an entry for each fit
    with an interval; by default those are the usual ones at 95%.
    """
    values: dict[str, tuple[SupportsFloat, SupportsFloat]]  # each statistic and its error
    values = dict.fromkeys(NAMES, (math.nan, math.nan))
    known = np.isfinite(std_error)
    with np.errstate(all="ignore"):
        if len(error):
            rmse = np.sqrt(np.mean(error**2))
            values["bias"] = error.mean(), _mean_error(error)
            values["median_bias"] = np.median(error), _quantile_error(error, 0.5)
            values["mae"] = np.median(np.abs(error)), _quantile_error(np.abs(error), 0.5)
            values["rmse"] = rmse, _mean_error(error**2) / (2 * rmse)
        if len(error) > 1:
            std = error.std(ddof=1)
            values["std"] = std, _mean_error((error - error.mean()) ** 2) / (2 * std)
            values["iqr"] = _interquartile_range(error)
        if covers is None:
            covers = np.abs(error[known]) <= Z95 * std_error[known]
        values["coverage"] = share(covers)
        if known.sum() > 1:
            values["se_ratio"] = _se_ratio(error[known], std_error[known])
    result = {name: float(value) for name, (value, _) in values.items()}
    return result | {f"{name}_mcse": float(mcse) for name, (_, mcse) in values.items()}


def share(hits: Mask) -> tuple[float, float]:
    """The share of hits, and its standard error."""
    if not len(hits):
        return math.nan, math.nan
    p = float(hits.mean())
    return p, math.sqrt(p * (1 - p) / len(hits))


def mean(values: Floats) -> tuple[float, float]:
    """The mean, and its standard error."""
    if not len(values):
        return math.nan, math.nan
    with np.errstate(all="ignore"):
        return float(values.mean()), float(_mean_error(values))


def _mean_error(values: Floats) -> float:
    """The standard error of the mean."""
    return values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.float64("nan")


def _quantile_error(values: Floats, p: float) -> float:
    """sqrt(p (1 - p) / R) / density, with the density read off the order statistics that
    bound the quantile's distribution-free 95% interval."""
    if len(values) < 2:
        return math.nan
    spread = math.sqrt(p * (1 - p) / len(values))
    low, high = max(p - Z95 * spread, 0), min(p + Z95 * spread, 1)
    lower, upper = np.quantile(values, [low, high])
    return spread * float(upper - lower) / (high - low)


def _interquartile_range(values: Floats) -> tuple[float, float]:
    first, third = np.quantile(values, [0.25, 0.75])
    a, b = _quantile_error(values, 0.25), _quantile_error(values, 0.75)
    variance = a * a + b * b - 2 * a * b / 3  # the two quartiles' errors correlate at 1/3
    return third - first, math.sqrt(variance)


def _se_ratio(error: Floats, std_error: Floats) -> tuple[float, float]:
    """Mean standard error over standard deviation, with a delta-method error."""
    ratio = std_error.mean() / error.std(ddof=1)
    influence = std_error / std_error.mean() - (error - error.mean()) ** 2 / (2 * error.var())
    return ratio, ratio * _mean_error(influence)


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
