"""The warning that a GMM fit has too many instruments for its units.

An instrument is chosen partly to fit each unit's own errors. With many of them that pulls the
estimates towards least squares on the same equations, while the standard errors shrink.
"""

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.estimators.moments.conditions import Conditions, Step
from hospido_mc.estimators.moments.instruments import Instruments
from hospido_mc.inference.reference import LARGE_BIAS

# These two are shares of the units, and count the instruments beyond one for each coefficient.
ALWAYS_TOO_MANY = 0.5
POSSIBLY_TOO_MANY = 0.1  # from here on, the estimated bias decides


def about_instruments(
    model: Conditions, plan: Instruments, first: Step, vcov: Floats, *, hansen: float | None
) -> str | None:
    """Return a warning if the instruments are too many, or if Hansen's test was withheld.

    Args:
        first: The first step of the fit.
        vcov: The covariance that the fit reports.
        hansen: Hansen's statistic. It is NaN if that was withheld, and None if the fit has none.
    """
    instruments, units = first.weight.rank, model.n_units
    surplus = instruments - len(first.beta)
    if surplus <= 0:
        return None
    biased = []
    if surplus > POSSIBLY_TOO_MANY * units:
        bias = model.basis.to_terms @ overfitting_bias(model, first)
        is_large = np.abs(bias) > LARGE_BIAS * np.sqrt(np.diag(vcov))
        suspects = [name for name, large in zip(model.names, is_large, strict=True) if large]
        biased = [name for name in suspects if name in plan.delays]
    is_withheld = hansen is not None and np.isnan(hansen)
    if biased or surplus > ALWAYS_TOO_MANY * units or instruments >= units:
        consequence = f"appear to bias {', '.join(biased)}" if biased else "can bias the estimates"
        of_test = "is left out, since it could not reject" if is_withheld else "loses its power"
        return (
            f"{instruments:,} instruments are too many for {units:,} units. They fit the units' "
            f"own errors, and so {consequence} and make the intervals miss too often. "
            + ("" if hansen is None else f"Hansen's test {of_test}. ")
            + plan.remedy
        )
    if is_withheld:
        return (
            f"Hansen's test is left out: {instruments:,} instruments are too many for it to reject "
            f"with so few {'clusters' if model.panel.clusters else 'units'}. {plan.remedy}"
        )
    return None


def overfitting_bias(model: Conditions, step: Step) -> Floats:
    """Return an estimate of the bias that grows with the number of instruments, in the basis.

    It is the bread times the sum of G_i' P g_i over the units, where g_i is a unit's moments and
    -G_i their derivative. P is the weight matrix less its part that the coefficients use up, so
    it is 0 if there are no more instruments than coefficients.
    """
    of_surplus = step.weight.matrix - step.gain.T @ np.linalg.solve(step.bread, step.gain)
    weighted = of_surplus @ model.by_unit(step.residual)
    return step.bread @ np.array([(model.by_unit(x) * weighted).sum() for x in step.x])
