"""Each row's true effect under a design's own errors, whose law gives it no closed form."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.designs.design import Design, Margin
from hospido_mc.designs.moved_errors import POINTS, MovedErrors
from hospido_mc.designs.simulate import Simulation
from hospido_mc.errors import InputError
from hospido_mc.families import Family
from hospido_mc.families.core.duration import Duration
from hospido_mc.families.core.location_scale import LocationScale
from hospido_mc.inference.bootstrap import Seeds
from hospido_mc.margins.moves import Above, Outcome
from hospido_mc.margins.row_effects import IndexMove, is_linear

# A derivative is a central difference over this share of the errors' spread either way. With normal
# errors, that is off by at most 0.04% of the largest derivative.
STEP = 0.05
NORMAL_IQR = 1.349
AT_ONCE = 2**15  # draws; so many stay in the processor's cache

Response = Callable[[Floats, Floats], Floats]  # what a margin is about, given indices and errors


def simulated_effects(
    design: Design,
    margin: Margin,
    simulation: Simulation,
    move: IndexMove,
    *,
    seeds: Seeds,
    draws: int,
) -> Floats:
    """Return the effect of a move in each row, as a mean over draws of the row's error, (rows,).

    Args:
        seeds: A seed for each panel, which picks its rows' draws.
        draws: The number of draws for each row, which is a power of two.
    """
    assert simulation.process is not None
    family, panel = design.family, simulation.model.panel
    moved = MovedErrors(design, margin)
    _check_errors(family, margin, moved)
    errors = moved.errors_on_rows(simulation.process, simulation.model.kept)
    phi = family.internal(np.array([[design.parameters[name] for name in family.ancillary]]))[0]
    response = partial(_response, family, margin.outcome, phi)
    first_points = _first_points(seeds, panel.panel_rows, draws)
    steps = STEP * np.repeat(_spreads(simulation), panel.panel_rows)[:, None]
    effects, size = np.empty(panel.n_rows), AT_ONCE // draws
    for start in range(0, panel.n_rows, size):
        rows = slice(start, start + size)
        points = first_points[rows, None] + np.arange(draws)
        index, index_step = move.before[0, rows, None], move.step[0, rows, None]
        if margin.between is None:
            drawn, step = errors.at(rows, points), steps[rows]
            reach = step * family.index_scale(phi)
            change = response(index + reach, drawn) - response(index - reach, drawn)
            effect = index_step * change / (2 * reach)
            if moved.moves:
                change = response(index, drawn + step) - response(index, drawn - step)
                effect += errors.rate(rows, points) * change / (2 * step)
        else:
            before, after = (errors.at(rows, points, value) for value in margin.between)
            effect = response(index + index_step, after) - response(index, before)
        effects[rows] = effect.mean(axis=1)
    if not np.isfinite(effects).all():
        raise InputError(f"in some rows the errors are missing, or cannot follow {margin.variable}")
    return effects


def _check_errors(family: Family, margin: Margin, moved: MovedErrors) -> None:
    """Refuse a derivative that differences between the errors' draws cannot give."""
    if margin.between is not None:
        return
    if moved.jumps:
        raise InputError(f"{margin.variable} sets the chance of a jump in the errors")
    if not (moved.has_draws or is_linear(family, margin.outcome)):
        raise InputError("the errors have no draw of their own in each row")


@np.errstate(all="ignore")  # an outcome that overflows is refused afterwards
def _response(
    family: Family, outcome: Outcome, phi: Floats, index: Floats, errors: Floats
) -> Floats:
    """Return the outcome, or 1 if it is the event in question, or NaN if the error is undefined.

    As in a fit, the mean of a duration or of a bracketed outcome is that before censoring.
    """
    if outcome is None and isinstance(family, Duration):
        y = family.spell(index, phi, errors)
    elif outcome is None and isinstance(family, LocationScale) and family.outcomes:
        y = LocationScale.draw(family, index, phi, errors)
    else:
        y = family.draw(index, phi, errors)
    if outcome is not None:
        y = (y > outcome.value if isinstance(outcome, Above) else y == outcome).astype(float)
    return y if np.isfinite(errors).all() else np.where(np.isfinite(errors), y, np.nan)


def _first_points(seeds: Seeds, panel_rows: Integers, draws: int) -> Integers:
    """Return where each row's run of points starts. The runs are picked at random."""
    runs = [
        np.random.default_rng(seed).integers(POINTS // draws, size=rows)
        for seed, rows in zip(seeds, panel_rows, strict=True)
    ]
    return np.concatenate(runs) * draws


def _spreads(simulation: Simulation) -> Floats:
    """Return the spread of each panel's errors, by a measure that heavy tails do not upset."""
    process = simulation.process
    assert process is not None and process.scope.errors is not None
    errors = process.scope.errors[process.scope.first :]
    by_panel = errors.transpose(1, 0, 2).reshape(process.n_panels, -1)
    percentile = np.nanpercentile if np.isnan(by_panel).any() else np.percentile
    least, low, high, most = percentile(by_panel, [0, 25, 75, 100], axis=1)
    return np.select([high > low, most > least], [(high - low) / NORMAL_IQR, most - least], 1.0)
