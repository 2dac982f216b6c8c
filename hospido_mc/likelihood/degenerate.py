"""Outcomes that leave nothing to estimate, and scales that run away while they are estimated."""

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.failures import Failure, Reason
from hospido_mc.families import Family
from hospido_mc.likelihood.orthogonal import ABSORBED

# A residual is nothing if its sum of squares is below the sum of these two allowances.
ROUNDING = 1e-28  # times the squares of all that was subtracted to find it
IMPRECISION = 1e-20  # times the outcome's own variation, since the regression is not exact
SUSPECT = 1e-6  # the share of the variation below which cross products cannot tell
RUNAWAY_FACTOR = 1e6  # by which a scale or shape has left its start, when it is said to run away
BY_THE_EFFECTS = Failure(Reason.EXACT_FIT, detail="by the effects alone")


def may_be_exact(gram: Floats, residual: Floats) -> Mask:
    """Return the panels whose cross products, as from `orthogonalise`, show next to no residual."""
    return residual <= SUSPECT * gram[:, -2, -1] + ABSORBED * gram[:, -1, -1]


def exact_fit(
    family: Family,
    y: Floats,
    *,
    outcome: Floats,
    of_effects: Floats,
    residual: Floats,
    subtracted: float,
) -> Failure | None:
    """Return the failure of a panel whose model fits `y` exactly, as a regression shows, or None.

    Args:
        outcome: `y` on the scale of the index, less any offset, (rows,).
        of_effects: What the effects alone leave of it.
        residual: What the effects and the regressors leave of it.
        subtracted: The sum of the squares of each regressor's part in the fit.
    """
    variation = outcome.var() * len(outcome)
    nothing = ROUNDING * (outcome @ outcome + subtracted) + IMPRECISION * variation
    if residual @ residual > nothing:
        return None
    if variation <= nothing:
        return Failure(Reason.CONSTANT_OUTCOME)
    # Categories and censored values only say in which range the index lies, so an exact regression
    # of them is no exact fit. Without any variation within units, though, they show no scale.
    is_qualitative = family.outcomes is not None or family.separation_sign(y).any()
    if of_effects @ of_effects <= nothing and (family.ancillary or not is_qualitative):
        return BY_THE_EFFECTS
    return None if is_qualitative else Failure(Reason.EXACT_FIT)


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
