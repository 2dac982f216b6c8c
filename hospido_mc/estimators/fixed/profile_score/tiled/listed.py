"""The adjusted score of a tile's units, from all their outcome sequences.

A sequence's probability is that of its first half times that of its second half given the outcome
between them. So the matrix E is never formed, only two thin factors of it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.fixed.profile_score.tiled.fit import PRECISE, Warm
from hospido_mc.estimators.fixed.profile_score.tiled.sequences import Sequences
from hospido_mc.estimators.fixed.profile_score.tiled.tile import (
    Parameters,
    Tile,
    Tiles,
    ancillary_by_row,
)
from hospido_mc.families import Family
from hospido_mc.kernels.compiled import helper, kernel, reduction

SOURCES_AT_ONCE = 256


class TilesListed:
    """Each unit's (I - E)^order s, (K, units), as a function of theta and the panels to update."""

    def __init__(self, units: Panel, family: Family, omit: Mask, order: int, threads: int) -> None:
        outcomes = family.outcomes
        assert outcomes is not None
        self.tiles = Tiles(units, family, omit, lambda periods: outcomes**periods, threads)
        self.tolerance = PRECISE  # of the effects; see `Fit`
        self.lists = [_List(tile, outcomes, order) for tile in self.tiles.tiles]

    def __call__(self, theta: Floats, panels: Integers) -> Floats:
        ways = [partial(each.scores, tolerance=self.tolerance) for each in self.lists]
        return self.tiles.scores(ways, theta, panels)


class Chances(NamedTuple):
    """The probabilities of each row's outcomes, under the effects of some *source* sequences."""

    above_lowest: Floats  # (previous outcome, outcome - 1, periods, units, sources)
    in_second: Mask  # the row's cell, (previous outcome, periods, units)
    sign: Floats  # of an infinite effect, which overrules them, (cells, units, sources)


class _Scratch(NamedTuple):
    """Working space for one unit. The last axis of the first three runs along some sources."""

    table: Floats  # every chance, (previous outcome, outcome, periods, sources)
    head: Floats  # the probability of each first half, times the source's weight
    tails: Floats  # that of each second half, after each outcome
    change: Floats  # (sequences,)


class _List:
    """All the outcome sequences of a tile's units.

    Sequence number s of a unit has, in its t-th row, the t-th digit of s in base `outcomes`.
    """

    def __init__(self, tile: Tile, outcomes: int, order: int) -> None:
        self.tile, self.outcomes, self.order = tile, outcomes, order
        self.states = outcomes if tile.batch.outcome_lags else 1
        lowest, place_values = tile.family.lowest, outcomes ** np.arange(len(tile.y))[:, None, None]
        digits = (tile.y - lowest).astype(np.int64)
        self.observed = (digits * place_values).sum(axis=0)[:, 0]  # its number, (units,)
        self.digits = (np.arange(tile.width) // place_values % outcomes).astype(np.uint8)
        self.warm = Warm()

    def scores(self, at: Parameters, tolerance: float) -> Floats:
        y = np.repeat(self.digits + float(self.tile.family.lowest), len(self.observed), axis=1)
        fit = self.warm.fit(Sequences(self.tile, at, y).follow(), tolerance)
        scores, (alpha, sign), observed = fit.profile_scores(), fit.process(), self.observed
        informative = np.logical_or.reduce(fit.ends.free)
        del fit, y  # their memory, which is in the cache, serves the chances next
        if self.order <= 1:  # the observed sequence is the only source
            alpha, sign = (np.take_along_axis(v, observed[None, :, None], 2) for v in (alpha, sign))
        weights = np.zeros(informative.shape)
        chances, scratch = self._chances(at, alpha, sign), self._scratch(alpha.shape[2])
        _observed_rows(self.order, observed, informative, chances, scratch, weights)
        return (scores * weights).sum(axis=2)

    def _chances(self, at: Parameters, alpha: Floats, sign: Floats) -> Chances:
        tile, family = self.tile, self.tile.family
        shape = (len(tile.y), *alpha.shape[1:])
        chances = np.empty((self.states, self.outcomes - 1, *shape))
        in_second = np.empty((self.states, *shape[:2]), dtype=bool)
        eta, y = np.empty(shape), np.empty(shape)
        phi = ancillary_by_row(tile, at, shape)
        for previous in range(self.states):
            after = Sequences(tile, at, np.full(tile.y.shape, float(family.lowest + previous)))
            in_second[previous] = after.follow().in_second[:, :, 0]
            _index_of_sources(after.common, in_second[previous], alpha, eta)
            for outcome, chance in enumerate(chances[previous], family.lowest + 1):
                y.fill(outcome)
                family.chances(y.ravel(), eta.ravel(), phi, chance.ravel())
        return Chances(chances, in_second, sign)

    def _scratch(self, sources: int) -> _Scratch:
        periods, at_once = len(self.tile.y), min(sources, SOURCES_AT_ONCE)
        first_halves = self.outcomes ** ((periods + 1) // 2)
        return _Scratch(
            table=np.empty((self.states, self.outcomes, periods, at_once)),
            head=np.empty((first_halves, at_once)),
            tails=np.empty((self.states, self.tile.width // first_halves, at_once)),
            change=np.empty(self.tile.width),
        )


@kernel
def _index_of_sources(common: Floats, in_second: Mask, alpha: Floats, eta: Floats) -> None:
    for t in range(eta.shape[0]):
        for unit in range(eta.shape[1]):
            effects, shared = alpha[1 if in_second[t, unit] else 0, unit], common[t, unit, 0]
            index = eta[t, unit]
            for s in range(len(effects)):
                index[s] = shared + effects[s]


@helper
def _tabulate(chances: Chances, unit: int, low: int, high: int, table: Floats) -> None:
    """Fill table[previous, outcome, t] with the probabilities under the sources low:high."""
    states, outcomes, periods, _ = table.shape
    for previous in range(states):
        for t in range(periods):
            sign = chances.sign[1 if chances.in_second[previous, t, unit] else 0, unit, low:high]
            lowest = table[previous, 0, t]
            for s in range(len(sign)):
                lowest[s] = 1
            for outcome in range(1, outcomes):
                usual = chances.above_lowest[previous, outcome - 1, t, unit, low:high]
                chance, at_top = table[previous, outcome, t], 1.0 * (outcome == outcomes - 1)
                for s in range(len(sign)):
                    finite, infinite = usual[s], at_top if sign[s] > 0 else 0.0
                    chance[s] = finite if sign[s] == 0 else infinite
                    lowest[s] -= chance[s]


@helper
def _branch(table: Floats, first: int, end: int, before: int, count: int, out: Floats) -> None:
    """Fill `out` with out[0] times the probability of each way to fill the rows first:end.

    The rows follow the outcome `before`, and are built up one period at a time for `count` sources.
    """
    states, outcomes = table.shape[:2]
    size = 1
    for t in range(first, end):
        for way in range(size):
            # A way's last outcome is its highest digit.
            previous = before if t == first else way * states // size
            so_far = out[way]
            for outcome in range(1, outcomes):
                chance, longer = table[previous, outcome, t], out[outcome * size + way]
                for s in range(count):
                    longer[s] = so_far[s] * chance[s]
            chance = table[previous, 0, t]
            for s in range(count):
                so_far[s] *= chance[s]
        size *= outcomes


@reduction
def _four_dots(a: Floats, b: Floats, c: Floats, d: Floats, count: int) -> tuple[float, ...]:
    ac = ad = bc = bd = 0.0
    for s in range(count):
        ac += a[s] * c[s]
        ad += a[s] * d[s]
        bc += b[s] * c[s]
        bd += b[s] * d[s]
    return ac, ad, bc, bd


@helper
def _add_products(head: Floats, tails: Floats, count: int, change: Floats) -> None:
    """Add to each sequence's change the sum, over the sources, of its two halves' product.

    Two first halves meet two second halves at a time, which halves the reads. Where their
    number is odd, the last is its own partner.
    """
    firsts, seconds, run = len(head), tails.shape[1], len(head) // len(tails)
    for previous in range(len(tails)):  # the first halves that end in it lie together
        tail = tails[previous]
        for a in range(previous * run, (previous + 1) * run, 2):
            b = min(a + 1, (previous + 1) * run - 1)
            for c in range(0, seconds, 2):
                d = min(c + 1, seconds - 1)
                ac, ad, bc, bd = _four_dots(head[a], head[b], tail[c], tail[d], count)
                change[a + c * firsts] += ac
                change[a + d * firsts] += ad if d > c else 0.0
                change[b + c * firsts] += bc if b > a else 0.0
                change[b + d * firsts] += bd if b > a and d > c else 0.0


@kernel
def _observed_rows(
    order: int,
    observed: Integers,
    informative: Mask,
    chances: Chances,
    scratch: _Scratch,
    weights: Floats,
) -> None:
    """Set each unit's weights to its observed sequence's row of (I - E)^order.

    A source with no finite effect adds nothing.
    """
    table, head, tails, change = scratch
    states, _, periods, at_once = table.shape
    middle, start = (periods + 1) // 2, np.int64(0)  # a plain 0 would compile `_branch` twice
    for unit in range(len(weights)):
        own = weights[unit]
        own[observed[unit]] = 1
        for power in range(order):
            for s in range(len(own)):
                change[s] = 0
            # At first only the observed sequence has any weight.
            first, end = (observed[unit], observed[unit] + 1) if power == 0 else (start, len(own))
            for low in range(first, end, at_once):
                count, place = min(at_once, end - low), low if order > 1 else start
                _tabulate(chances, unit, place, place + count, table)
                for s in range(count):
                    head[0, s] = own[low + s] if informative[unit, low + s] else 0.0
                _branch(table, start, middle, start, count, head)
                for previous in range(states):
                    for s in range(count):
                        tails[previous, 0, s] = 1
                    _branch(table, middle, periods, previous, count, tails[previous])
                _add_products(head, tails, count, change)
            for s in range(len(own)):
                own[s] -= change[s]
