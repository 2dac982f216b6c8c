"""One panel of a multi-index model, with each index's columns and start values."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import INTERCEPT, Panel, group_sums, offsets
from hospido_mc.failures import DEGENERATE, Failed, Reason
from hospido_mc.families.core.base import Family
from hospido_mc.families.core.joint import FAR, Index, Joint
from hospido_mc.families.core.joint_rows import JointRows
from hospido_mc.likelihood.basis import Basis, independent_without_intercept
from hospido_mc.likelihood.degenerate import about_ancillary
from hospido_mc.likelihood.orthogonal import kept_names, sweep_columns
from hospido_mc.likelihood.sample import Sample, prepare
from hospido_mc.solvers.common import Maximum


@dataclass(frozen=True)
class Part:
    """One index of the model, with its identified columns on all of the panel's rows."""

    names: tuple[str, ...]
    x: Floats  # less each unit's mean if the index has effects, and otherwise in its `basis`
    metric: Floats  # see solvers.stepper.Objective
    theta: Floats  # start values
    phi: Floats  # and those of the ancillary parameters of its equation alone
    alpha: Floats  # start values of the effects, FAR or -FAR where infinite, (units,)
    free: Mask  # the effects that are estimated, (units,)
    entangled: tuple[str, ...] = ()  # terms whose meaning depends on the dropping of others
    means: Floats | None = None  # what was taken from x, (k, units)
    has_units: bool = False  # see `Family`
    basis: Basis | None = None

    @property
    def terms(self) -> Floats:
        """Return the columns whose coefficients are reported, (k, rows)."""
        return self.x if self.basis is None else self.basis.terms


@dataclass(frozen=True)
class JointModel:
    """One panel, ready to fit. Its parameters are each index's coefficients, and then phi."""

    panel: Panel
    parts: tuple[Part, ...]
    data: JointRows  # of the rows that stay
    rows: Integers  # their places in the panel
    units: Integers  # the units that stay
    unit_start: Integers  # their offsets among those rows
    has_effects: bool

    @property
    def family(self) -> Joint:
        """Return the family of the outcomes."""
        return self.data.family

    @property
    def names(self) -> tuple[str, ...]:
        """Return the names of the parameters."""
        return (*(name for part in self.parts for name in part.names), *self.family.ancillary)

    @property
    def entangled(self) -> list[str]:
        """Name the terms whose meaning depends on the dropping of others."""
        return [name for part in self.parts for name in part.entangled]

    @property
    def bounds(self) -> Integers:
        """Return the offsets of each index's coefficients, (indices + 1,)."""
        return offsets(np.array([len(part.names) for part in self.parts]))

    @property
    def start(self) -> Floats:
        """Return the start values of the parameters."""
        phi = self.family.joint_start([part.phi for part in self.parts])
        return np.concatenate([*(part.theta for part in self.parts), phi])

    @property
    def metric(self) -> Floats:
        """Return the matrix that measures a step by its changes in the indices, (K, K)."""
        metric = len(self.rows) * np.eye(len(self.names))
        for part, first in zip(self.parts, self.bounds, strict=False):
            own = slice(first, first + len(part.names))
            metric[own, own] = part.metric
        return metric

    def to_terms(self, size: int) -> Floats:
        """Return the map to the user's terms of `size` parameters that begin with the model's."""
        matrix = np.eye(size)
        for part, first in zip(self.parts, self.bounds, strict=False):
            if part.basis is not None:
                matrix = matrix @ part.basis.among(size, first)
        return matrix

    def with_cause(self, best: Maximum) -> Maximum:
        """Return the maximum with any failure blamed on the parameters that ran away."""
        own = slice(self.bounds[-1], len(self.names))
        if boundary := about_ancillary(self.family, best.theta[own], self.start[own]):
            return replace(best, failure=boundary)
        for part, first in zip(self.parts, self.bounds, strict=False):
            if part.basis is not None:
                best = part.basis.naming_terms(best, part.names, first)
        failure = best.failure
        if failure and failure.reason is Reason.SEPARATION:
            # Unless an outcome's own coefficients run off, the data have no need of some part.
            pairs = zip(self.parts, self.family.indices(self.panel), strict=True)
            if not any(index.alone and {*part.names} & {*failure.terms} for part, index in pairs):
                return replace(best, failure=replace(failure, reason=Reason.BOUNDARY))
        return best


def all_names(family: Family, panel: Panel, with_effects: bool) -> tuple[str, ...]:
    """Return the names of all the parameters that a fit of this model may report."""
    assert isinstance(family, Joint)
    names = [name for index in family.indices(panel) for name in index.names(with_effects)]
    return (*names, *family.ancillary)


def joint_model(
    family: Family, panel: Panel, with_effects: bool, omit: Collection[str] = ()
) -> JointModel:
    """Prepare one panel for estimation, without the coefficients that `omit` names.

    With effects, a unit stays if it has a finite one. Its infinite effects hold their equations at
    their limits, so that such a unit informs the remaining equations alone.
    """
    assert isinstance(family, Joint)
    parts = [
        _with_effects(panel, index) if with_effects and index.alone else _common(panel, index)
        for index in (_without(each, omit) for each in family.indices(panel))
    ]
    stays = np.ones(panel.n_units, dtype=bool)
    if with_effects:
        free = np.array([part.free for part in parts])
        stays = free.sum(axis=0) > 0
        if family.relative:  # each unit's first finite effect stays where it starts
            free[free.argmax(axis=0), np.arange(panel.n_units)] = False
            parts = [replace(part, free=own) for part, own in zip(parts, free, strict=True)]
    if not stays.any():
        raise Failed(Reason.NO_INFORMATION)
    rows, units = np.flatnonzero(stays[panel.unit]), np.flatnonzero(stays)
    return JointModel(
        panel=panel,
        parts=tuple(parts),
        data=JointRows.of(family, panel).take(rows),
        rows=rows,
        units=units,
        unit_start=offsets(np.diff(panel.unit_start)[units]),
        has_effects=with_effects,
    )


def _without(index: Index, names: Collection[str]) -> Index:
    """Return the index without the terms whose coefficients have these names."""
    kept = np.array([index.name(term) not in names for term in index.terms], dtype=bool)
    return replace(index, x=index.x[kept], terms=kept_names(index.terms, kept))


def _alone(panel: Panel, index: Index, x: Floats) -> tuple[Sample, Integers]:
    """Return one equation's own sample with the columns x, and its rows' places in the panel."""
    assert index.alone is not None
    family, y, informs = index.alone
    own = replace(panel, y=y, x=x, offset=index.offset, second=None, extra={})
    places = np.arange(panel.n_rows)
    if informs is not None:
        own, places = own.where(informs), places[informs]
    sample = prepare(own, family, keep_saturated=True)
    failure = sample.failure[0]
    if failure and failure.reason in DEGENERATE:
        raise Failed(failure)
    return sample, places[sample.rows]


def _with_effects(panel: Panel, index: Index) -> Part:
    """Prepare an index with unit effects, which starts from its equation's own sample."""
    assert index.alone is not None
    sample, rows = _alone(panel, index, index.x)
    keep, k = ~sample.omitted[0], sample.k
    x = np.zeros((keep.sum(), panel.n_rows))
    x[:, rows] = sample.x[keep]
    finite = panel.unit[rows[sample.cell_start[:-1]]]
    alpha = FAR * index.alone.family.separation_sign(index.alone.y[panel.unit_start[:-1]])
    alpha[finite] = sample.alpha[0]
    means = np.zeros((len(x), panel.n_units))
    means[:, finite] = group_sums(index.x[keep][:, rows], sample.cell_start)
    means[:, finite] /= np.diff(sample.cell_start)
    names = index.names(with_effects=True)
    return Part(
        names=kept_names(names, keep),
        x=x,
        metric=sample.metric[0, :k, :k][np.ix_(keep, keep)],
        theta=sample.theta[0, :k][keep],
        phi=sample.theta[0, k:],
        alpha=alpha,
        free=np.isin(np.arange(panel.n_units), finite),
        entangled=kept_names(names, sample.entangled[0, :k]),
        means=means,
        has_units=index.alone.family.has_units,
    )


def _common(panel: Panel, index: Index) -> Part:
    """Prepare an index without effects, which starts from its equation's fit as a single unit."""
    informs = index.alone.informs if index.alone else None
    seen = index.x if informs is None else index.x[:, informs]
    if not seen.shape[1]:
        raise Failed(Reason.NO_INFORMATION)
    centre = seen.mean(axis=1)
    sweep = sweep_columns(seen - centre[:, None] if index.intercept else seen, seen)
    keep = ~sweep.redundant[0] if index.intercept else independent_without_intercept(seen)
    entangled = sweep.entangled[0] & ~keep.all()
    x, names = index.x[keep], kept_names(index.terms, keep)
    theta, level, phi, scale = np.zeros(len(x)), 0.0, np.zeros(0), 1.0
    if index.alone:
        pooled = replace(panel, unit_start=panel.row_start, panel_start=np.array([0, 1]))
        sample, _ = _alone(pooled, index, x)
        if len(sample.rows):
            theta, phi = np.split(sample.theta[0], [len(x)])
            level = float(sample.alpha[0, 0] - theta @ centre[keep])
        if index.alone.family.has_units:
            scale = index.alone.family.index_scale(phi)
    if index.intercept:
        x, names = np.vstack([np.ones(panel.n_rows), x]), (INTERCEPT, *names)
        theta = np.r_[level, theta]
    basis = Basis.of(x, None if informs is None else informs.astype(float))
    return Part(
        names=tuple(map(index.name, names)),
        x=basis.columns,
        metric=panel.n_rows * np.eye(len(x)) / scale**2,
        theta=np.linalg.solve(basis.to_terms, theta),
        phi=phi,
        alpha=np.zeros(panel.n_units),
        free=np.zeros(panel.n_units, dtype=bool),
        entangled=tuple(map(index.name, kept_names(index.terms, entangled))),
        basis=basis,
    )
