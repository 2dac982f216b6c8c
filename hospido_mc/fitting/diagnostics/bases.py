"""Checks that the coefficients of a category are measured from the level that the fit reports."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats, Mask
from hospido_mc.core.panel import INTERCEPT
from hospido_mc.errors import InputError
from hospido_mc.estimators.base import Estimates
from hospido_mc.families import family_class
from hospido_mc.fitting.job import Job
from hospido_mc.formula.columns import named_bases
from hospido_mc.formula.regressors import CodedFactor, Regressor
from hospido_mc.formula.syntax import Node
from hospido_mc.likelihood.sample import prepare

TOLERANCE = 1e-4  # of a regression coefficient that is exactly 0 or -1 but for rounding


def check_bases(fits: Sequence[tuple[Job, Estimates]]) -> None:
    """Refuse fits that differ in their base levels, or in which a named base is not the base."""
    _check_same_bases([job for job, _ in fits])
    for job, estimates in fits:
        _check_named_bases(job, estimates)


def _check_same_bases(jobs: Sequence[Job]) -> None:
    """Refuse coefficients that would stand side by side but are measured from different levels."""
    first: dict[Node, set[str | None]] = {}
    for job in jobs:
        bases = job.data.model.bases
        for base in bases:
            levels = {each.level for each in bases if each.factor == base.factor}
            if first.setdefault(base.factor, levels).isdisjoint(levels):
                raise InputError(
                    f"the base level of {base.variable} predicts the outcome perfectly for some "
                    f"of these estimators only. Name a commoner base, as in C({base.variable}, "
                    "'level'), or fit them one at a time."
                )


def _check_named_bases(job: Job, estimates: Estimates) -> None:
    """Refuse a fit in which a dummy that was dropped as collinear took a named base's place.

    That dummy is then minus the sum of others of its category, given the effects and other terms.
    """
    regressors = job.data.model.common
    lost = [estimates.names[j] for j in np.flatnonzero(np.isnan(estimates.theta[0]))]
    lost += [name.partition(" ~ ")[2] for name in lost]  # as a family with several indices has them
    dropped = np.array([each.name in lost for each in regressors], dtype=bool)
    columns = None
    for factor, dummies in _dummies_with_named_base(regressors):
        kept = [j for j in dummies if not dropped[j]]
        if not 0 < len(kept) < len(dummies):
            continue
        columns = _beyond_effects(job) if columns is None else columns
        for j in dummies.keys() - kept:
            shares = _regression(columns, j, ~dropped)[kept]
            is_opposed = np.abs(shares + 1) < TOLERANCE
            if is_opposed.any() and (is_opposed | (np.abs(shares) < TOLERANCE)).all():
                raise InputError(_about_lost_base(job.name, factor, dummies[j], regressors[j]))


def _dummies_with_named_base(
    regressors: Sequence[Regressor],
) -> Iterator[tuple[Node, dict[int, CodedFactor]]]:
    """Yield each factor that names a base, with regressors that differ only in its level.

    These are given by their positions, each with the part that holds its level.
    """
    alike: dict[tuple[Node, frozenset[CodedFactor]], dict[int, CodedFactor]] = defaultdict(dict)
    for j, regressor in enumerate(regressors):
        for part in regressor.parts:
            if part.level is not None:
                alike[part.variable, frozenset(regressor.parts) - {part}][j] = part
    for dummies in alike.values():
        for factor in dict.fromkeys(part.factor for part in dummies.values()):
            if named_bases(factor):
                yield factor, dummies


def _beyond_effects(job: Job) -> Floats:
    """Return what the estimator's effects, or its intercept, leave of the regressors, (k, rows)."""
    panel, family = job.problem.panel, job.problem.family
    if job.estimator.has_intercept:
        return panel.x - panel.x.mean(axis=1, keepdims=True) * (panel.constant == INTERCEPT)
    if family.multi_index:
        panel, family = replace(panel, second=None), family_class("gaussian")()
    keep_all = np.zeros((1, len(panel.x)), dtype=bool)  # collinear columns are otherwise set to 0
    with np.errstate(all="ignore"):  # start values, which are not used, may be undefined
        return prepare(panel, family, omit=keep_all, screen=False).x


def _regression(columns: Floats, target: int, used: Mask) -> Floats:
    """Return the coefficients of one column on those that are `used`, with 0 for the others."""
    size = np.linalg.norm(columns[used], axis=1)
    size[size == 0] = 1
    coefficients = np.zeros(len(columns))
    coefficients[used] = np.linalg.lstsq(columns[used].T / size, columns[target])[0] / size
    return coefficients


def _about_lost_base(estimator: str, factor: Node, part: CodedFactor, dropped: Regressor) -> str:
    bases = " or ".join(f"'{level}'" for level in named_bases(factor))
    return (
        f"{estimator} cannot measure {factor} from the base {bases}: {dropped.name} is collinear "
        "with the effects or the other terms, and would be the base in its place. That happens "
        "when the fitted rows lack the named level, when no informative unit has both it and the "
        "others, or when another term gives it a dummy. Name a base that units move to or from, "
        f"or leave out this level too, with omit = {part.written_level} in "
        f"C({part.variable}, omit = ...)."
    )
