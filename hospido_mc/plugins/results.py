"""What a user's estimator returns, checked and gathered into `Estimates`."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Objects
from hospido_mc.core.panel import Panel
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects
from hospido_mc.families import Family
from hospido_mc.families.core.joint import Joint
from hospido_mc.inference.covariance import Covariance

_KEYS = ("estimate", "std_error", "conf_low", "conf_high", "p_values")
VCOV = "vcov"  # the key under which a function returns the covariance matrix of its estimates
_TEST_NAME = re.compile(r"(?!(.*_)?mcse$)[a-z][a-z0-9]*(_[a-z][a-z0-9]*)*")  # part of columns'


@dataclass(frozen=True)
class TermResult:
    """What the function says of one term in one panel."""

    estimate: float = math.nan
    std_error: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    p_values: Mapping[str, float] = field(default_factory=dict)
    covariances: Mapping[str, float] = field(default_factory=dict)  # with the other terms


def common_names(family: Family, panel: Panel) -> tuple[str, ...]:
    """Return the names of the parameters that a fit with fixed effects reports."""
    if isinstance(family, Joint):
        from hospido_mc.likelihood.joint_model import all_names  # few studies need it

        return all_names(family, panel, with_effects=True)
    return panel.x_names + family.ancillary


def check_estimates(estimates: Any, problem: Problem, kind: Effects) -> None:
    """Raise an exception unless an `Estimator` has returned a result for each panel and term."""
    if not isinstance(estimates, Estimates):
        raise TypeError(f"return Estimates, as from Estimates.of, not {type(estimates).__name__}")
    names = common_names(problem.family, problem.panel)
    if kind is Effects.FIXED and estimates.names != names:
        raise ValueError(f"the names must be {names}. Give NaN for a term that has no estimate")
    panels, terms = problem.panel.n_panels, len(estimates.names)
    shapes = {"theta": (panels, terms), "vcov": (panels, terms, terms), "failure": (panels,)}
    for name, shape in shapes.items():
        if getattr(getattr(estimates, name), "shape", None) != shape:
            raise ValueError(f"{name} must be an array of shape {shape}, with the panels first")


def read_result(result: Any, names: tuple[str, ...]) -> dict[str, TermResult]:
    """Return a function's result by term. A fault raises, and so becomes the fit's failure."""
    if not hasattr(result, "items"):
        raise TypeError("return a dict from each term to its estimate, or to (estimate, std_error)")
    found = {}
    result = dict(result.items())
    vcov = None if VCOV in names else result.pop(VCOV, None)
    for term, value in result.items():
        if term not in names and not re.fullmatch(r"margin\(.+\)", str(term)):
            raise ValueError(f"the model has no term '{term}'; it has {', '.join(names)}")
        if isinstance(value, Mapping):
            found[term] = _read_in_full(value)
        else:
            estimate, std_error = value if np.ndim(value) else (value, None)
            found[term] = TermResult(float(estimate), _number(std_error))
    return found if vcov is None else _with_covariances(found, vcov)


def _with_covariances(found: Mapping[str, TermResult], vcov: Any) -> dict[str, TermResult]:
    """Add a covariance matrix, which is in the order of the terms unless it has labels."""
    terms = list(found)
    if hasattr(vcov, "loc") and {*terms} <= {*vcov.index} & {*vcov.columns}:
        vcov = vcov.loc[terms, terms]
    matrix = np.atleast_2d(np.asarray(vcov, dtype=float))
    if matrix.shape != (len(terms), len(terms)):
        raise ValueError(f"{VCOV} needs a row and a column for each of {', '.join(terms)}")
    if (np.diag(matrix) < 0).any():
        raise ValueError(f"{VCOV} has a negative variance")
    std_errors, result = np.sqrt(np.diag(matrix)), {}
    if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(std_errors, std_errors)).any():
        raise ValueError(f"{VCOV} is not symmetric")
    for term, std_error, row in zip(terms, std_errors, matrix, strict=True):
        stated = found[term].std_error
        if not (math.isnan(stated) or math.isclose(stated, std_error, rel_tol=1e-6)):
            raise ValueError(f"the std_error of {term} is not the root of its variance in {VCOV}")
        covariances = dict(zip(terms, row.tolist(), strict=True))
        result[term] = replace(found[term], std_error=float(std_error), covariances=covariances)
    return result


def _read_in_full(given: Mapping[str, Any]) -> TermResult:
    if "estimate" not in given or set(given) - set(_KEYS):
        raise ValueError(f"a term's dict needs 'estimate', and may have {', '.join(_KEYS[1:])}")
    low, high = _number(given.get("conf_low")), _number(given.get("conf_high"))
    if low > high:
        raise ValueError("conf_low is above conf_high")
    p_values = {name: _number(p) for name, p in given.get("p_values", {}).items()}
    if not all(_TEST_NAME.fullmatch(name) for name in p_values):
        raise ValueError("name each test with words in lower case, such as 'score' or 'my_test'")
    if any(p < 0 or p > 1 for p in p_values.values()):
        raise ValueError("a p-value lies between 0 and 1")
    return TermResult(
        float(given["estimate"]), _number(given.get("std_error")), (low, high), p_values
    )


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def as_estimates(
    problem: Problem, results: Sequence[Mapping[str, TermResult]], failure: Objects
) -> Estimates:
    """Gather each panel's results. A term or a covariance that one lacks is NaN there."""
    common = common_names(problem.family, problem.panel)
    names = tuple(dict.fromkeys([*common, *(term for each in results for term in each)]))
    table = [[each.get(name, TermResult()) for name in names] for each in results]
    estimate = np.array([[cell.estimate for cell in row] for row in table])
    std_error = np.array([[cell.std_error for cell in row] for row in table])
    interval = np.array([[cell.interval for cell in row] for row in table])
    p_values = {
        test: np.array([[cell.p_values.get(test, math.nan) for cell in row] for row in table])
        for test in sorted({test for row in table for cell in row for test in cell.p_values})
    }
    vcov = np.where(np.eye(len(names), dtype=bool), std_error[:, :, None] ** 2, np.nan)
    for p, row in enumerate(table):
        for j, cell in enumerate(row):
            for other, value in cell.covariances.items():
                vcov[p, j, names.index(other)] = value
    estimates = Estimates.of(problem.panel, names, theta=estimate, vcov=vcov, failure=failure)
    return replace(estimates, covariance=Covariance.OWN, interval=interval, p_values=p_values)
