"""Outcomes that leave nothing to estimate, and scales that run away while they are estimated."""

import numpy as np

from hospido_mc.arrays import Floats, Mask
from hospido_mc.failures import Failure, Reason
from hospido_mc.families import Family
from hospido_mc.fixed_effects.orthogonal import ABSORBED

# A residual is nothing if its sum of squares is below the sum of these two allowances.
ROUNDING = 1e-28  # times the squares of all that was subtracted to find it
IMPRECISION = 1e-20  # times the outcome's own variation, since the regression is not exact
SUSPECT = 1e-6  # the share of the variation below which cross products cannot tell
RUNAWAY_FACTOR = 1e6  # by which a scale or shape has left its start, when it is said to run away


def may_be_exact(gram: Floats, residual: Floats) -> Mask:
    """Return the panels whose cross products, as from `orthogonalise`, show next to no residual."""
    return residual <= SUSPECT * gram[:, -2, -1] + ABSORBED * gram[:, -1, -1]


def is_qualitative(family: Family, y: Floats) -> bool:
    """Return whether some of these outcomes, which vary, only say in which range the index lies.

    An exact regression of categories or censored values is no exact fit of their model.
    """
    return bool(np.ptp(y) > 0 and (family.outcomes is not None or family.pull(y).any()))


def exact_fit(
    outcome: Floats, residual: Floats, *, of_effects: Floats, subtracted: float
) -> Failure | None:
    """Return the failure of a regression that leaves no residual, or None if it leaves one.

    Args:
        outcome: The outcome on the scale of the index, (rows,).
        residual: What the effects and the regressors leave of it.
        of_effects: What the effects alone leave of it.
        subtracted: The sum of the squares of each regressor's part in the fit.
    """
    variation = outcome.var() * len(outcome)
    nothing = ROUNDING * (outcome @ outcome + subtracted) + IMPRECISION * variation
    if variation <= nothing:
        return Failure(Reason.CONSTANT_OUTCOME)
    if of_effects @ of_effects <= nothing:
        return Failure(Reason.EXACT_FIT, detail="by the effects alone")
    return Failure(Reason.EXACT_FIT) if residual @ residual <= nothing else None


def about_ancillary(family: Family, phi: Floats, start: Floats) -> Failure | None:
    """Return the failure of one panel whose ancillary parameters have run away from `start`."""
    ran_away = runaway_scales(family, phi[None], start[None])[0]
    if ran_away.any():
        j = int(ran_away.argmax())
        where = "goes to 0" if phi[j] < start[j] else "grows without limit"
        return Failure(Reason.BOUNDARY, (family.ancillary[j],), where)
    edge = family.at_boundary(phi[None])[0]
    return Failure.of_terms(Reason.BOUNDARY, family.ancillary, edge) if edge.any() else None


def runaway_scales(family: Family, phi: Floats, start: Floats) -> Mask:
    """Return which of phi, (panels, p), are a scale or shape that has all but removed the errors.

    The distance is from the start values, since the outcome's unit is arbitrary.
    """
    ran_away = np.zeros(phi.shape, dtype=bool)
    if family.spread_power:
        fall_in_spread = (start[:, 0] - phi[:, 0]) / family.spread_power
        ran_away[:, 0] = fall_in_spread > np.log(RUNAWAY_FACTOR)
    return ran_away
