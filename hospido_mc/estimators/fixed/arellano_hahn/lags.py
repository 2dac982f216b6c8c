"""The lags in the bias term: how many, their weights, and the rows that they pair."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel, earlier_rows
from hospido_mc.estimators.description import Options, Setting
from hospido_mc.likelihood.sample import Sample
from hospido_mc.likelihood.sets import EffectSet
from hospido_mc.options import Option


class Kernel(StrEnum):
    """The rules by which the weight of a product of scores depends on their distance in time."""

    UNBIASED = "unbiased"
    UNIFORM = "uniform"
    BARTLETT = "bartlett"


BANDWIDTH = Option("integer", low=0, high=100)
OPTIONS = {
    "bandwidth": BANDWIDTH,
    "weights": Option(
        "choice", Kernel.UNBIASED.value, tuple(kernel.value for kernel in Kernel), alias="kernel"
    ),
}


class Link(NamedTuple):
    """The pairs of a sample's rows that are one and the same number of periods apart."""

    later: Integers
    earlier: Integers
    weight: Floats


def choose_bandwidth(panel: Panel, bandwidth: int | None) -> int:
    """Return the given bandwidth, or else 1 with a lagged outcome and 0 without."""
    if bandwidth is not None:
        return bandwidth
    return 1 if panel.outcome_lags else 0


def has_bandwidth(setting: Setting, options: Options) -> bool:
    """Say whether the bias term has any lags."""
    return choose_bandwidth(setting.panel, options["bandwidth"]) > 0


def lag_weights(kernel: str, lag: Integers, periods: Integers, bandwidth: int) -> Floats:
    """Return the weight of products of scores `lag` periods apart, in units of `periods` rows."""
    if kernel == Kernel.UNBIASED:
        # Gaps can leave a unit with no more rows than the lag; it has one such pair at least.
        return periods / np.maximum(periods - lag, 1)
    if kernel == Kernel.BARTLETT:
        return 1 - lag / (bandwidth + 1)
    return np.ones(len(lag))


def linked_rows(sample: Sample, bandwidth: int, kernel: str) -> list[Link]:
    """Pair, for each lag, the rows that have an informative row that far back in their unit."""
    source, links = sample.source, []
    position = np.full(source.n_rows + 1, -1)
    position[sample.rows] = np.arange(len(sample.rows))
    for lag in range(1, bandwidth + 1):
        earlier = position[earlier_rows(source.unit_start, source.time, lag)[sample.rows]]
        later = np.flatnonzero(earlier >= 0)
        periods = sample.periods[sample.cell[later]]
        weight = lag_weights(kernel, np.full(len(later), lag), periods, bandwidth)
        links.append(Link(later, earlier[later], weight))
    return links


def smoothed(values: Floats, effects: EffectSet, links: list[Link]) -> Floats:
    """Return each row's value, plus the weighted values of linked rows that share its effect."""
    result = values.copy()
    for later, earlier, weight in links:
        weight = np.where(effects.shared(later, earlier), weight, 0)
        result[later] += weight * values[earlier]
        result[earlier] += weight * values[later]
    return result
