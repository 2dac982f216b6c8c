"""The pooled MLE with several indices."""

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.several import mle


def estimate(problem: Problem) -> Estimates:
    """Each index has an intercept, and the errors are clustered by default."""
    return mle.estimate(problem, with_effects=False)
