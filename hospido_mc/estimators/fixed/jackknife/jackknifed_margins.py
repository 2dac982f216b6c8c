"""The jackknife of the MLE's own average effects, in a family with one index or several."""

import numpy as np

from hospido_mc.estimators.description import MarginRequest
from hospido_mc.estimators.fixed.jackknife.fitted_halves import all_fits, shared_split
from hospido_mc.estimators.fixed.mle import fit_model
from hospido_mc.margins.results import Correction, Margins
from hospido_mc.margins.variance import Linearised


def jackknifed_margins(request: MarginRequest) -> Margins:
    """Return the jackknifed averages, whose covariance is that of the rows' jackknifed influences.

    An average that some half cannot estimate stays the MLE's.
    """
    problem, moves = request.problem, request.moves
    whole, factor, sizes = fit_model(problem), shared_split(problem).whole, problem.panel.panel_rows
    plain = whole.average_effects(moves, whole)
    estimate = factor[:, None] * plain.estimate
    influence = np.repeat(factor, sizes) * plain.influence
    for half in all_fits(problem):
        own, weight = half.model.average_effects(moves, whole), np.repeat(half.weight, sizes)
        estimate -= half.weighted(np.where(half.has_failed[:, None], np.nan, own.estimate))
        influence -= np.where(weight != 0, weight * own.influence, 0)

    passed_over = np.isnan(estimate)
    estimate = np.where(passed_over, plain.estimate, estimate)
    influence = np.where(np.repeat(passed_over.T, sizes, axis=1), plain.influence, influence)
    found = whole.as_margins(Linearised(estimate, influence), Correction.JACKKNIFE)
    found.correction[passed_over] = Correction.NONE
    return found
