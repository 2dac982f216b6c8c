"""For estimators that fit one panel at a time: their result, and the loop over a batch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hospido_mc import failures
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.fixed.inference import invert
from hospido_mc.fixed_effects.orthogonal import regress
from hospido_mc.panel import INTERCEPT, Array, Panel


class Failed(Exception):
    """One panel's fit failed. The argument is the reason."""


@dataclass(frozen=True)
class Single:
    """Parameters of the estimator that are not in `names` were not identified."""

    names: tuple[str, ...]
    theta: Array  # (K,)
    vcov: Array  # (K, K)
    loglik: float = np.nan
    iterations: int = 0
    used: tuple[int, int] | None = None  # rows and units, if not all
    details: Mapping[str, Any] = field(default_factory=dict)
    by_unit: Mapping[str, Array] = field(default_factory=dict)


def each_panel(
    problem: Problem, names: tuple[str, ...], covariance: str, fit: Callable[[Problem], Single]
) -> Estimates:
    batch, size = problem.panel, problem.panel.n_panels
    theta, vcov = (
        np.full((size, len(names)), np.nan),
        np.full((size, len(names), len(names)), np.nan),
    )
    result = Estimates.of(
        batch, names, theta, vcov, np.full(size, "", dtype=object), covariance=covariance
    )
    details, by_unit = dict[str, Array](), dict[str, Array]()
    for p in range(size):
        panel = batch if size == 1 else batch.single(p)
        try:
            if not panel.n_rows:
                raise Failed(failures.NO_INFORMATION)
            one = fit(
                Problem(
                    panel, problem.family, problem.solver, problem.vcov, problem.seeds[p : p + 1]
                )
            )
        except (Failed, np.linalg.LinAlgError) as error:
            result.failure[p] = str(error) if isinstance(error, Failed) else failures.NOT_IDENTIFIED
            continue
        at = [names.index(name) for name in one.names]
        theta[p, at], vcov[p][np.ix_(at, at)] = one.theta, one.vcov
        result.loglik[p], result.iterations[p] = one.loglik, one.iterations
        if one.used:
            result.rows_used[p], result.units_used[p] = one.used
        for key, value in one.details.items():
            details.setdefault(key, np.full(size, None))[p] = value
        for key, values in one.by_unit.items():
            by_unit.setdefault(key, np.full(batch.n_units, np.nan))[
                slice(*batch.panel_start[p : p + 2])
            ] = values
    return Estimates(**{**vars(result), "details": details, "by_unit": by_unit})


def independent(x: Array, raw: Array | None = None) -> Array:
    """Which columns of x, (k, rows), add something to the earlier ones. `raw` are the columns
    before a transformation that may have left nothing of them but rounding error."""
    k = len(x)
    gram = np.zeros((1, k + 2, k + 1))
    gram[0, :k, :k] = x @ x.T
    gram[0, -1, :k] = ((x if raw is None else raw) ** 2).sum(axis=1)
    return ~regress(gram, None)[0][0]


def with_intercept(names: tuple[str, ...], x: Array) -> tuple[tuple[str, ...], Array]:
    """The intercept, then those columns that are not collinear with it or with each other."""
    keep = independent(x - x.mean(axis=1, keepdims=True), x)
    return (INTERCEPT, *np.array(names, dtype=object)[keep]), np.vstack(
        [np.ones(x.shape[1]), x[keep]]
    )


def with_constant(panel: Panel, names: tuple[str, ...], x: Array) -> tuple[tuple[str, ...], Array]:
    """The same for a model of this panel, whose formula may have removed the intercept."""
    if panel.constant == INTERCEPT:
        return with_intercept(names, x)
    if panel.constant is not None:
        names, x = (panel.constant, *names), np.vstack([panel.extra[panel.constant], x])
    keep = independent(x)
    if not keep.any():
        raise Failed(failures.NOT_IDENTIFIED)
    return tuple(np.array(names, dtype=object)[keep]), x[keep]


def inverse(matrix: Array) -> Array:
    return invert(matrix[None])[0]


def sandwich(bread: Array, scores: Array) -> Array:
    """From the clusters' scores, (K, clusters), with no small-sample factor."""
    influence = bread @ scores
    return influence @ influence.T


def transformed(
    function: Callable[[Array], Array], theta: Array, vcov: Array
) -> tuple[Array, Array]:
    """function(theta) and its covariance, by the delta method."""
    steps = 1e-4 * np.minimum(np.sqrt(np.abs(np.diag(vcov))), 1 + np.abs(theta))
    slope = np.array(
        [(function(theta + h) - function(theta - h)) / (2 * h.sum()) for h in np.diag(steps)]
    )
    return function(theta), slope.T @ vcov @ slope
