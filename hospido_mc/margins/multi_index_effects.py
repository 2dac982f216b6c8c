"""Average effects at the estimated unit effects of a multi-index model, one panel at a time."""

from collections.abc import Sequence

import numpy as np

from hospido_mc.core.panel import group_sums
from hospido_mc.likelihood.elimination import responses, solve_units
from hospido_mc.likelihood.joint_likelihood import JointMaximum
from hospido_mc.margins.average_effect import AverageEffect
from hospido_mc.margins.identification import Ambiguity, irregular
from hospido_mc.margins.index_model import IndexModel
from hospido_mc.margins.moves import Move
from hospido_mc.margins.variance import Linearised


def linearised_at(best: JointMaximum, moves: Sequence[Move]) -> Linearised:
    """Return the average effects at a panel's maximum, with NaN for those that are not identified.

    The rows of a unit that was dropped count in the average, with an effect of zero.
    """
    fitted, likelihood, k = best.model, best.likelihood, best.model.bounds[-1]
    scores = likelihood.profile_scores(best.theta, best.alpha)
    following, to_terms = responses(likelihood.blocks), fitted.to_terms(len(best.theta))
    linear = likelihood.linear(best.theta, best.alpha)
    index_scores = fitted.data.derivatives(linear, best.theta[k:]).gradient[: likelihood.q]
    index = linear + fitted.data.offset
    # The dropped terms come first, with coefficients of 0, so that their moves can be found out.
    entangled = [name for part in fitted.parts for name in part.entangled]
    dropped = tuple(name for name in entangled if name not in fitted.names)
    names, theta = dropped + fitted.names[:k], np.r_[np.zeros(len(dropped)), to_terms @ best.theta]
    model = IndexModel(fitted.panel, fitted.family, names, theta[None], fitted.rows, index)
    ambiguity = Ambiguity(irregular(np.isin(names, entangled))[None], np.zeros((1, len(names))))

    estimate = np.full((1, len(moves)), np.nan)
    influence = np.zeros((len(moves), fitted.panel.n_rows))
    for j, average in enumerate(AverageEffect(model, move) for move in moves):
        if average.is_identified(ambiguity).all():
            in_theta = average.in_theta()[0, len(dropped) :] @ to_terms
            by_coefficient = average.in_index[likelihood.variable[:k]]
            in_theta[:k] += (likelihood.columns[:k] * by_coefficient).sum(axis=1)
            in_effects = group_sums(average.in_index[: likelihood.q], fitted.unit_start)
            in_theta -= np.einsum("aji,ai->j", following, in_effects)
            # The noise in a unit's effects cancels over its rows, but clusters may split the unit.
            in_free_effects = (in_effects * likelihood.free)[:, None]
            in_score = -solve_units(likelihood.blocks, in_free_effects)[:, 0]
            through_effects = np.repeat(in_score, np.diff(fitted.unit_start), axis=1) * index_scores
            estimate[:, j], influence[j] = average.estimate, average.deviations()
            through_theta = in_theta @ best.bread @ scores
            influence[j, fitted.rows] += through_theta + through_effects.sum(axis=0)
    return Linearised(estimate, influence)
