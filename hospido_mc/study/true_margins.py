"""The true values of a design's margins: in each replication's own rows, and in the population."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import BATCH_ROWS, group_sums
from hospido_mc.designs.design import Design, Margin
from hospido_mc.designs.moved_errors import MovedErrors
from hospido_mc.designs.moved_index import MovedIndex
from hospido_mc.designs.simulate import Purpose, Simulation, Streams, simulate
from hospido_mc.errors import InputError
from hospido_mc.inference.bootstrap import Seeds
from hospido_mc.margins.average_effect import row_weights
from hospido_mc.margins.row_effects import IndexMove, family_response
from hospido_mc.study.simulated_effects import simulated_effects

# This many further panels stand for the population. Their error is 1.6% of one panel's spread.
MOST_PANELS = 4000
# Large panels are fewer, but no fewer than LEAST_PANELS or than the study's own replications.
MOST_ROWS = 10**7
LEAST_PANELS = 400
FIRST_PANEL = 10**9  # a number that no replication has
# Under a design's own errors, a row's effect is a mean over this many draws of its error. The
# population's many panels average out the noise that fewer leave.
SAMPLE_DRAWS, POPULATION_DRAWS = 128, 16
REPEATS = 30  # of one panel's simulation, which give its error to about 13%


def truth_seeds(design: Design, streams: Streams, replications: Sequence[int]) -> Seeds:
    """Return each replication's seed for simulating its truth, which is unrelated to its data."""
    return tuple((*streams.entropy(design, Purpose.ERRORS, number), 1) for number in replications)


def sample_truth(
    design: Design,
    margin: Margin,
    simulation: Simulation,
    seeds: Seeds = ((0,),),
    draws: int = SAMPLE_DRAWS,
) -> Floats:
    """Return the true effect in the process that draws the data, averaged over each panel's rows.

    Under a design's own errors it is simulated, with a seed a panel and `draws` draws a row.
    """
    assert simulation.process is not None
    family, panel = design.family, simulation.model.panel
    moved = [MovedIndex(design, margin, node) for node in design.all_indices]
    moves_errors = design.errors is not None and MovedErrors(design, margin).moves
    if not (moves_errors or any(index.moves for index in moved)):
        raise InputError(f"the index does not have {margin.variable}")
    indices = [index.on_rows(simulation.process, simulation.model.kept) for index in moved]
    if margin.between is None:
        before, step = np.stack([[index.at(), index.rate()] for index in indices], axis=1)
    else:
        before, after = np.array([[each.at(value) for each in indices] for value in margin.between])
        step = after - before
    if not (np.isfinite(before) & np.isfinite(step)).all():
        raise InputError(f"in some rows the index is missing, or cannot follow {margin.variable}")
    move = IndexMove.by(before, step, is_derivative=margin.between is None)
    if design.errors is None:
        phi = family.internal(np.array([[design.parameters[name] for name in family.ancillary]]))
        effect = family_response(family, panel, margin.outcome, phi.T)(move).value
    else:
        effect = simulated_effects(design, margin, simulation, move, seeds=seeds, draws=draws)
    weights = row_weights(family, panel, margin.outcome)
    with np.errstate(invalid="ignore"):  # a subset may leave a panel without rows
        return np.divide(*group_sums(np.stack([weights * effect, weights]), panel.row_start))


def with_population_truths(design: Design, streams: Streams, replications: int) -> Design:
    """Return the design, with each margin's truth as its mean over many further replications.

    Those replications share with the study's all that is not redrawn.
    """
    margins = {term: margin for term, margin in design.margins.items() if margin.computed}
    if not margins:
        return design
    rows, draws = design.n * design.periods, streams.design_draws
    count = max(min(MOST_PANELS, MOST_ROWS // rows), min(LEAST_PANELS, replications))
    each = max(count // draws, 2)  # for each draw of the variables
    numbers, size = range(FIRST_PANEL, FIRST_PANEL + each * draws), max(BATCH_ROWS // rows, 1)
    parts: dict[str, list[Floats]] = {term: [] for term in margins}
    for first in range(0, len(numbers), size):
        simulation = simulate(design, streams, numbers[first : first + size])
        seeds = truth_seeds(design, streams, numbers[first : first + size])
        for term, margin in margins.items():
            parts[term].append(sample_truth(design, margin, simulation, seeds, POPULATION_DRAWS))
    targets = []
    for target in design.targets:
        if target.term in margins:
            truths = np.concatenate(parts[target.term]).reshape(each, draws)
            error = np.sqrt(np.nanvar(truths, axis=0, ddof=1).mean() / truths.size)
            target = replace(target, truth=float(np.nanmean(truths)), truth_error=float(error))
            if design.errors is not None:
                in_sample = _sample_truth_error(design, margins[target.term], streams)
                target = replace(target, sample_truth_error=in_sample)
        targets.append(target)
    return replace(design, targets=tuple(targets))


def _sample_truth_error(design: Design, margin: Margin, streams: Streams) -> float:
    """Return the simulation error in one panel's truth, from its spread over repeats."""
    simulation = simulate(design, streams, [FIRST_PANEL])
    seeds = truth_seeds(design, streams, range(FIRST_PANEL, FIRST_PANEL + REPEATS))
    truths = [sample_truth(design, margin, simulation, (seed,)) for seed in seeds]
    return float(np.nan_to_num(np.std(truths, ddof=1)))
