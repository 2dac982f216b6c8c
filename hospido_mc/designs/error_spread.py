"""How the spread of a design's own errors compares with that of a family's."""

import math
from dataclasses import replace
from enum import StrEnum

import numpy as np

from hospido_mc.arrays import Floats
from hospido_mc.designs.design import Design
from hospido_mc.designs.process import draw_process
from hospido_mc.designs.scope import Scope, Source
from hospido_mc.designs.simulate import Purpose, Streams
from hospido_mc.families import Family

ERROR_DRAWS = 200_000
MOST_UNITS, MOST_PANELS = 200, 1000
SAME_SPREAD = 0.03  # standard deviations that differ by less than this share count as equal
EXTREME_SHARE = 1e-4  # of the draws, whose part in the variance is left to chance in heavy tails


class Spread(StrEnum):
    """How one standard deviation compares with another."""

    SMALLER = "smaller"
    SAME = "same"
    LARGER = "larger"


def standard_spread(family: Family) -> float:
    """Return the standard deviation of the family's standardised error, to about 0.2%."""
    return float(family.noise(np.random.default_rng(0), (ERROR_DRAWS,)).std())


def compare_spread(design: Design, family: Family) -> Spread:
    """Compare the standard deviation of the design's `errors` with the family's standard one.

    Both are simulated, so a difference counts only if it is beyond doubt.
    """
    errors = _draw_errors(design)
    squares = (errors - np.nanmean(errors)) ** 2
    capped = np.minimum(squares, np.nanquantile(squares, 1 - EXTREME_SHARE))
    by_panel = np.nanmean(capped, axis=(0, 2))
    noise = 3 * by_panel.std(ddof=1) / math.sqrt(len(by_panel))
    # A sample tends to miss part of a heavy tail: about as much as its own extremes contribute.
    extremes = np.nanmean(squares) - by_panel.mean()
    least, most = by_panel.mean() - noise, by_panel.mean() + noise + 2 * extremes
    standard = standard_spread(family)
    if least > (standard * (1 + SAME_SPREAD)) ** 2:
        return Spread.LARGER
    if most < (standard * (1 - SAME_SPREAD)) ** 2:
        return Spread.SMALLER
    return Spread.SAME


def _draw_errors(design: Design) -> Floats:
    """Return the errors from period 1 on in independent panels, (periods, panels, units)."""
    expression = design.errors
    assert expression is not None
    is_plain = set(expression.names()) <= design.constants.keys()
    uses_units = any({"n", "i", "unit"} & set(node.names()) for node in design.process_nodes)
    if not (design.data or uses_units):
        design = replace(design, n=MOST_UNITS)
    count = min(max(ERROR_DRAWS // (design.n * design.periods), 2), MOST_PANELS)
    scope, streams = Scope(design), Streams(0)
    fresh = Source(streams.generators(design, Purpose.ERRORS, range(count)))
    if is_plain:  # so the rest of the process need not be drawn
        shape = (design.periods, count, design.n)
        return np.broadcast_to(scope.evaluate(expression, fresh), shape)[scope.first :]
    draw_process(scope, streams.generators(design, Purpose.VARIABLES, range(count)), fresh)
    assert scope.errors is not None
    return scope.errors[scope.first :]
