"""Why a fit can fail. A batch keeps an array with a `Failure` for each panel, or None."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from hospido_mc.core.arrays import Mask, Objects


class Reason(StrEnum):
    """The kinds of failure, as outputs name them."""

    NO_INFORMATION = "no-information"
    CONSTANT_OUTCOME = "constant-outcome"
    EXACT_FIT = "exact-fit"
    NOT_IDENTIFIED = "not-identified"
    SEPARATION = "separation"
    BOUNDARY = "boundary"
    ITERATION_LIMIT = "iteration-limit"
    NO_ASCENT = "no-ascent"
    NOT_FINITE = "not-finite"
    NO_ROOT = "no-root"
    OUT_OF_RANGE = "out-of-range"
    UNDEFINED = "undefined"
    UNBOUNDED = "unbounded"
    FAILED_DRAWS = "failed-draws"
    NOT_MIXED = "not-mixed"
    TOO_MANY_INSTRUMENTS = "too-many-instruments"
    PLUGIN = "plugin"
    GENERATOR = "generator"
    EXCEPTION = "exception"


DEGENERATE = (Reason.CONSTANT_OUTCOME, Reason.EXACT_FIT)  # the data leave nothing to estimate

_EXPLANATIONS = {
    Reason.NO_INFORMATION: "no row is left once those that the effects fit perfectly are dropped, "
    "as when no unit's outcome varies",
    Reason.CONSTANT_OUTCOME: "the outcome does not vary, so there is nothing to explain",
    Reason.EXACT_FIT: "the model leaves no residual, so the errors have no spread to estimate; "
    "check that the outcome varies within units, and that no regressor is computed from it",
    Reason.NOT_IDENTIFIED: "a regressor is collinear with the effects or with other regressors",
    Reason.SEPARATION: "the regressors predict some outcomes perfectly, so no estimate is finite",
    Reason.BOUNDARY: "a scale, shape or correlation runs to the edge of its range",
    Reason.ITERATION_LIMIT: "the iteration limit came before convergence; raise max_iterations",
    Reason.NO_ASCENT: "no step improves the objective, though it is not at a maximum",
    Reason.NOT_FINITE: "the objective or its derivatives are not finite at the start values",
    Reason.NO_ROOT: "the adjusted score has no root near the maximum likelihood estimate",
    Reason.OUT_OF_RANGE: "the correction gives a scale, shape or cut a value that it cannot have",
    Reason.UNDEFINED: "a function under 'targets' has no value at the estimates",
    Reason.UNBOUNDED: "the corrected likelihood rises without limit; try AH-concentrated",
    Reason.NOT_MIXED: "the Markov chains disagree about the posterior; raise draws and burn_in",
    Reason.TOO_MANY_INSTRUMENTS: "the moments' variance cannot be estimated",
    Reason.FAILED_DRAWS: "too many of the data sets drawn from the fit have no estimate, as when a "
    "dummy is rare or the panel is small; try AH-concentrated",
}


@dataclass(frozen=True)
class Failure:
    """Why one fit failed."""

    reason: Reason
    terms: tuple[str, ...] = ()  # the parameters at fault, where they are known
    detail: str = ""

    @classmethod
    def of_terms(cls, reason: Reason, names: Iterable[str], at_fault: Mask) -> "Failure":
        """Return a failure that names the parameters which `at_fault` marks."""
        return cls(reason, tuple(name for name, bad in zip(names, at_fault, strict=True) if bad))

    def adding(self, detail: str) -> "Failure":
        """Return this failure with a further detail."""
        return replace(self, detail=f"{self.detail} {detail}".strip())

    def explained(self) -> str:
        """Return the failure as text, with a sentence on what its reason means."""
        explanation = _EXPLANATIONS.get(self.reason)
        return f"{self} ({explanation})" if explanation else str(self)

    def __str__(self) -> str:
        about = f"{', '.join(self.terms)} {self.detail}".strip()
        return f"{self.reason}: {about}" if about else str(self.reason)


class Failed(Exception):
    """An exception that ends one panel's fit, in an estimator that takes a panel at a time."""

    def __init__(self, failure: Failure | Reason) -> None:
        super().__init__(failure)
        self.failure = failure if isinstance(failure, Failure) else Failure(failure)


def no_failures(panels: int) -> Objects:
    """Return the failures of a batch in which nothing has failed yet."""
    return np.full(panels, None, dtype=object)


def succeeded(failures: Objects) -> Mask:
    """Say which panels have no failure."""
    return ~failures.astype(bool)


def failed_by(failures: Objects, *reasons: Reason) -> Mask:
    """Say which panels failed for one of these reasons."""
    found = failures.astype(bool)
    found[found] = [failure.reason in reasons for failure in failures[found]]
    return found


def first_failures(earlier: Objects, later: Objects) -> Objects:
    """Return each panel's earlier failure, or else its later one."""
    return np.where(succeeded(earlier), later, earlier)


def as_text(failures: Objects) -> Objects:
    """Return the failures as outputs show them, with empty text for a success."""
    return np.array([str(failure or "") for failure in failures], dtype=object)
