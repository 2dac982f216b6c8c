"""Comparing the standard deviation of a design's own errors with that of a family's errors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.designs.design import Design
from hospido_mc.designs.process import draw_process
from hospido_mc.designs.scope import Scope, Source
from hospido_mc.designs.simulate import Purpose, Streams
from hospido_mc.families import Family
from hospido_mc.formula.syntax import Node

ERROR_DRAWS = 200_000
MOST_UNITS, MOST_PANELS = 200, 1000
SAME_SPREAD = 0.03  # standard deviations that differ by less than this share count as equal
EXTREME_SHARE = 1e-4  # the share of the draws that are capped, since heavy tails make them erratic


class Spread(StrEnum):
    """The result of comparing one standard deviation with another."""

    SMALLER = "smaller"
    SAME = "same"
    LARGER = "larger"


def standard_spread(family: Family) -> float:
    """Return the standard deviation of the family's standardised error, to about 0.2%."""
    return float(family.noise(np.random.default_rng(0), (ERROR_DRAWS,)).std())


def compare_spread(
    design: Design, family: Family, noise: Sequence[tuple[int, Node]] = ()
) -> Spread:
    """Return how the standard deviation of the design's errors compares with the family's.

    `noise` lists the summands of the index that count as errors too, each with its sign.
    Both standard deviations are simulated, so a difference counts only if it is beyond doubt.
    """
    errors = _draw_errors(design, noise)
    squares = (errors - np.nanmean(errors)) ** 2
    capped = np.minimum(squares, np.nanquantile(squares, 1 - EXTREME_SHARE))
    by_panel = np.nanmean(capped, axis=(0, 2))
    margin = 3 * by_panel.std(ddof=1) / math.sqrt(len(by_panel))
    # A sample tends to miss part of a heavy tail: about as much as its own extremes contribute.
    extremes = np.nanmean(squares) - by_panel.mean()
    least, most = by_panel.mean() - margin, by_panel.mean() + margin + 2 * extremes
    standard = standard_spread(family)
    if least > (standard * (1 + SAME_SPREAD)) ** 2:
        return Spread.LARGER
    if most < (standard * (1 - SAME_SPREAD)) ** 2:
        return Spread.SMALLER
    return Spread.SAME


def _draw_errors(design: Design, noise: Sequence[tuple[int, Node]]) -> Floats:
    """Return the errors from period 1 on in independent panels, (periods, panels, units)."""
    uses_units = any({"n", "i", "unit"} & set(node.names()) for node in design.process_nodes)
    if not (design.data or uses_units or design.reads_other_units):
        design = replace(design, n=MOST_UNITS)
    count = min(max(ERROR_DRAWS // (design.n * design.periods), 2), MOST_PANELS)
    scope, streams = Scope(design), Streams(0)
    fresh = Source(streams.generators(design, Purpose.ERRORS, range(count)))
    given = design.errors
    if given is not None and not noise and set(given.names()) <= design.constants.keys():
        shape = (design.periods, count, design.n)  # the rest of the process need not be drawn
        return np.broadcast_to(scope.evaluate(given, fresh), shape)[scope.first :]
    variables = streams.generators(design, Purpose.VARIABLES, range(count))
    draw_process(scope, variables, fresh)
    errors = scope.errors
    if errors is None:
        errors = scope.random_numbers(design.family.noise, fresh)
    for sign, summand in noise:
        errors = errors + sign * scope.evaluate(summand, Source(variables))
    return errors[scope.first :]
