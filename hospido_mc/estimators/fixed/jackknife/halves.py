"""The half-panels of the jackknife, and their weights.

The estimate is a multiple of the whole panel's, less the halves' weighted sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.panel import Panel, group_sums, offsets, owners, ranges
from hospido_mc.inference.bootstrap import Seeds
from hospido_mc.likelihood.redundant_effects import contained_sets
from hospido_mc.likelihood.sample import Window
from hospido_mc.solvers.crossing import Crossing

UNIT_SPLITS = 5  # units have no order, so several random splits are averaged
SINGULAR = 1e-12  # a correlation matrix with a smaller eigenvalue counts as singular


class HalfUnits(StrEnum):
    """The units that are fitted in each half of the periods."""

    ALL = "all"
    VARYING = "varying"  # those whose own slopes can be estimated from that half


@dataclass(frozen=True)
class Half:
    """One half of every panel in a batch."""

    window: Window
    rows: Floats  # before drops, (panels,)
    weight: Floats  # (panels,); 0 for a panel that does not need it


@dataclass(frozen=True)
class Split:
    """All the halves, and the factor of the whole panel's estimate, (panels,)."""

    by_period: list[Half]  # early and late, and if any length is odd, again with the other cut
    by_unit: list[Half]
    whole: Floats

    @property
    def halves(self) -> list[Half]:
        """Return the halves of the periods, and then those of the units."""
        return self.by_period + self.by_unit


def split(panel: Panel, seeds: Seeds) -> Split:
    """Halve the periods, and with further sets of effects halve the units too."""
    by_period = list(period_halves(panel))
    if not panel.groups:
        return Split(by_period, [], np.full(panel.n_panels, 2.0))
    by_unit = list(_unit_halves(panel, seeds))
    # The groups' bias is in proportion to their number per row. Halving the periods removes the
    # share of it by which that number grows, which for period effects in a balanced panel is none.
    # Halving the units must remove the rest.
    groups = _Groups(panel)
    removed, per_unit_split = groups.growth(by_period), groups.growth(by_unit)
    factor = np.divide(
        1 - removed, per_unit_split, out=np.zeros(panel.n_panels), where=per_unit_split > 0
    )
    by_unit = [Half(half.window, half.rows, factor * half.weight) for half in by_unit]
    return Split(by_period, by_unit, 2 + factor)


def period_halves(panel: Panel) -> Iterator[Half]:
    """Cut each unit's periods in the middle. A panel with odd lengths is cut both ways."""
    first, end = panel.unit_start[:-1], panel.unit_start[1:]
    odd = group_sums((end - first) % 2, panel.panel_start) > 0
    early, late = (first + end) // 2, (first + end + 1) // 2
    windows = [Window(first, early), Window(early, end)]
    if odd.any():
        again = odd[owners(panel.panel_start)]  # the other panels get empty halves
        windows += [
            Window(first, np.where(again, late, first)),
            Window(np.where(again, late, end), end),
        ]
    for window in windows:
        yield _half(panel, window, cuts=np.where(odd, 2, 1))


def with_varying_units(panel: Panel, window: Window) -> Window:
    """Return the window without the units in which some unit slope cannot be estimated from it.

    Such a unit's slope variable is constant in the window, or collinear with its others.
    """
    sizes = window.end - window.first
    rows, first_rows = ranges(window.first, sizes), np.repeat(window.first, sizes)
    changes = panel.z[:, rows] - panel.z[:, first_rows]  # exactly 0 if the variable is constant
    products = group_sums(changes[:, None] * changes, offsets(sizes)).T  # (units, slopes, slopes)
    lengths = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
    scales = np.where(lengths > 0, lengths, 1)
    correlations = products / (scales[:, :, None] * scales[:, None, :])
    varies = np.linalg.eigvalsh(correlations)[:, 0] > SINGULAR
    return Window(window.first, np.where(varies, window.end, window.first))


def _unit_halves(panel: Panel, seeds: Seeds) -> Iterator[Half]:
    first, end = panel.unit_start[:-1], panel.unit_start[1:]
    streams = [np.random.default_rng(seed) for seed in seeds]
    sizes = np.diff(panel.panel_start)
    for _ in range(UNIT_SPLITS):
        draws = [rng.permutation(n) < n // 2 for rng, n in zip(streams, sizes, strict=True)]
        chosen = np.concatenate(draws)
        for members in (chosen, ~chosen):
            yield _half(panel, Window(first, np.where(members, end, first)), cuts=UNIT_SPLITS)


def _half(panel: Panel, window: Window, cuts: Floats | int) -> Half:
    rows = group_sums(window.end - window.first, panel.panel_start)
    return Half(window, rows, rows / np.maximum(panel.panel_rows * cuts, 1))


class _Groups:
    """The groups of a batch's further sets of effects, but for sets that add no effect."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.crossing = Crossing.of(panel.unit_start, panel.panel_start, [*panel.groups.values()])
        contained = contained_sets(self.crossing)[1:]
        self.counted: Mask = ~contained[self.crossing.group_set, owners(self.crossing.panel_groups)]

    def growth(self, halves: list[Half]) -> Floats:
        """Return the share by which the halves have more groups per row, (panels,)."""
        per_row = [
            half.weight * self._in(half.window) / np.maximum(half.rows, 1) for half in halves
        ]
        whole = group_sums(self.counted, self.crossing.panel_groups)
        ratio = np.sum(per_row, axis=0) * self.panel.panel_rows / np.maximum(whole, 1)
        return np.where(whole > 0, ratio - 1, 0)

    def _in(self, window: Window) -> Floats:
        present = np.zeros(self.crossing.n_groups, dtype=bool)
        present[self.crossing.codes[:, ranges(window.first, window.end - window.first)]] = True
        return group_sums(present & self.counted, self.crossing.panel_groups)
