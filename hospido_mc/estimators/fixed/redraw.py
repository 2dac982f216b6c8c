"""New outcomes from a fitted fixed-effects model, forward from the observed initial ones."""

from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers
from hospido_mc.core.panel import Panel, earlier_rows, group_sums
from hospido_mc.estimators.description import Setting
from hospido_mc.families import Family
from hospido_mc.likelihood.point import Point
from hospido_mc.margins.moves import Move
from hospido_mc.prediction.index import common_part, fitted_index

FAR = 30.0  # stands for an infinite effect where the index must be a number


@dataclass(frozen=True)
class Process:
    """The index of any outcome sequence: base + sum_l slope[l] * (the outcome lags[l] earlier).

    Lags that reach before a unit's first row, or into a gap, stay at their observed values.
    Wherever a method takes `earlier`, that is as from `lag_rows`.
    """

    base: Floats  # infinite where the outcome can only repeat itself, (rows,)
    slope: Floats  # (lags, rows)

    @classmethod
    def at(cls, point: Point, earlier: Integers) -> "Process":
        """Return the process that would draw the source's outcomes, were the point true."""
        panel, eta = point.sample.source, fitted_index(point)
        slope = np.zeros(earlier.shape)
        for j, name in enumerate(panel.outcome_lags):
            if name in panel.x_names:
                slope[j] = np.repeat(point.theta[:, panel.x_names.index(name)], panel.panel_rows)
                continue
            common = common_part(point)
            eta = np.where(np.isinf(eta), np.sign(eta) * FAR + common, eta)
            slope[j] = _unit_slope(eta - common, panel.z[0], panel.unit_start)
        slope[earlier < 0] = 0
        return cls(eta - (slope * panel.y[earlier]).sum(axis=0), slope)

    def take(self, rows: Integers) -> "Process":
        """Return the process for these rows, which may repeat."""
        return Process(self.base[rows], self.slope[:, rows])

    def index(self, y: Floats, earlier: Integers, rows: Integers | slice = slice(None)) -> Floats:
        """Return the index in these rows of each outcome sequence, (rows, sequences)."""
        eta = self.base[rows, None]
        for slope, source in zip(self.slope, earlier, strict=True):
            eta = eta + slope[rows, None] * y[source[rows]]
        return np.broadcast_to(eta, (len(eta), y.shape[1]))

    def draw(
        self, panel: Panel, earlier: Integers, family: Family, phi: Floats, noise: AnyArray
    ) -> Floats:
        """Draw one sequence of outcomes for each column of noise, (rows, sequences)."""
        y, moving = np.repeat(panel.y[:, None], noise.shape[1], axis=1), np.isfinite(self.base)
        waves = [np.arange(len(y))]  # the rows that can be drawn together, in turn
        if panel.outcome_lags:
            sizes, starts = np.diff(panel.unit_start), panel.unit_start[:-1]
            waves = [starts[sizes > t] + t for t in range(sizes.max())]
        for wave in waves:
            rows = wave[moving[wave]]
            eta = self.index(y, earlier, rows)
            y[rows] = family.draw(eta.ravel(), phi, noise[rows].ravel()).reshape(eta.shape)
        return y


def lag_rows(panel: Panel) -> Integers:
    """Return the row that holds each lagged outcome, or -1 for an initial condition."""
    found = [earlier_rows(panel.unit_start, panel.time, lag) for lag in panel.outcome_lags.values()]
    return np.array(found, dtype=np.int64).reshape(len(found), panel.n_rows)


def with_outcome(panel: Panel, y: Floats, earlier: Integers) -> Panel:
    """Return the panel with these outcomes, and with lagged outcomes to match."""
    x, z = (panel.x.copy(), panel.z.copy()) if len(earlier) else (panel.x, panel.z)
    for name, rows in zip(panel.outcome_lags, earlier, strict=True):
        column = x[panel.x_names.index(name)] if name in panel.x_names else z[0]
        np.copyto(column, y[rows], where=rows >= 0)
    return replace(panel, y=y, x=x, z=z)


def redrawn_move(move: Move, original: Panel, redrawn: Panel, origin: Integers) -> Move:
    """Return the move in redrawn rows, each of which stands for the original's row `origin`.

    A contrast in a lagged outcome starts from the same value, whatever the lag has become.
    """
    move = move.take(origin)
    if move.start is None:
        return move
    start = {j: shift + original.x[j, origin] - redrawn.x[j] for j, shift in move.start.x.items()}
    return replace(move, start=replace(move.start, x=start))


def about_redrawing(setting: Setting) -> str | None:
    """Say why the model's outcomes cannot be redrawn, or return None if they can."""
    family, lags = setting.family, setting.outcome_lags
    if 0 in lags.values():
        return "past outcomes must enter as plain lags, such as lag(y), to be redrawn."
    if family.needs_censoring_model:
        return "it must redraw the censoring, and 'event' does not say how. Use 'limit', AH or DJ."
    if lags.keys() & setting.slopes:
        if len(setting.slopes) > 1 or not (family.outcomes == 2 or family.linear):
            return (
                "a slope on the lagged outcome must be the only slope, in a binary or gaussian "
                "model."
            )
        if setting.panel.groups:
            return "it cannot redraw a unit slope on the lagged outcome beside further effects."
    return None


def _unit_slope(effect: Floats, z: Floats, start: Integers) -> Floats:
    """Return by row each unit's slope of `effect` on z, which is 0 where z does not vary."""
    sizes = np.diff(start)
    z = z - np.repeat(group_sums(z, start) / sizes, sizes)
    spread = group_sums(z * z, start)
    return np.repeat(group_sums(z * effect, start) / np.where(spread > 0, spread, np.inf), sizes)
