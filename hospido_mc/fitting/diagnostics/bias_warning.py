"""The warning that an uncorrected fit is biased: why, by how much, and what to use instead."""

from typing import NamedTuple

import numpy as np

from hospido_mc.core.wording import MOST_NAMED
from hospido_mc.estimators.advice import better_than
from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.bias.estimate import BIAS_CHECKS
from hospido_mc.estimators.description import Setting
from hospido_mc.fitting.job import Job
from hospido_mc.inference.reference import LARGE_BIAS

CLEAR_BIAS = 2.5  # times the noise in the estimate of the bias


class LargeBias(NamedTuple):
    """A parameter whose estimated bias is large enough to mislead."""

    name: str
    size: float
    in_std_errors: float

    def in_words(self) -> str:
        """Say in which direction the estimate is off, and how far."""
        direction = "high" if self.size > 0 else "low"
        size = float(f"{abs(self.size):.2g}")
        return (
            f"{self.name} is too {direction} by about {size:g} "
            f"({self.in_std_errors:.1f} standard errors)"
        )


def about_bias(job: Job, estimates: Estimates) -> list[str]:
    """Return a warning if the fit's estimated bias passes half a standard error."""
    large = _large_biases(job, estimates)
    if not large:
        return []
    sizes = "; ".join(bias.in_words() for bias in large[:MOST_NAMED])
    if len(large) > MOST_NAMED:
        sizes += f"; and {len(large) - MOST_NAMED} more are off by over half a standard error"
    better = better_than(job.name, job.setting)
    remedy = better.in_words() if better else "No correction applies to this model."
    return [f"{job.name} is biased here, because {BIAS_CHECKS[job.name].cause}: {sizes}. {remedy}"]


def _large_biases(job: Job, estimates: Estimates) -> list[LargeBias]:
    """Return the parameters to warn of, the most biased first."""
    if job.name not in BIAS_CHECKS or estimates.failure[0]:
        return []
    at_risk = _at_risk(job.setting, estimates.names)
    if not at_risk:
        return []
    with np.errstate(all="ignore"):  # a bias that is not a number gets no warning
        biases = BIAS_CHECKS[job.name].estimate(job.problem, estimates)
    large = []
    for name, std_error in zip(estimates.names, estimates.std_error[0], strict=True):
        if name not in at_risk or name not in biases:
            continue
        size, noise = biases[name]
        if abs(size) > LARGE_BIAS * std_error and abs(size) > CLEAR_BIAS * noise:
            large.append(LargeBias(name, size, abs(size) / std_error))
    return sorted(large, key=lambda bias: -bias.in_std_errors)


def _at_risk(setting: Setting, names: tuple[str, ...]) -> set[str]:
    """Leave out the parameters that theory clears.

    A linear model's variance is left out too. Its table says that it is the maximum likelihood
    one, and the standard errors allow for that.
    """
    at_risk = set(names)
    if setting.has_unbiased_coefficients:
        at_risk -= set(setting.terms)
    if setting.family.linear:
        at_risk -= set(setting.family.ancillary)
    return at_risk
