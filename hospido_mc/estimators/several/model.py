"""One panel ready for estimation: each index's columns and start values, and the rows that stay."""

from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.arrays import Floats, Integers, Mask
from hospido_mc.estimators.single import kept_names
from hospido_mc.failures import Failed, Reason
from hospido_mc.families.core.joint import FAR, Index, Joint
from hospido_mc.families.core.joint_rows import JointRows
from hospido_mc.fixed_effects.orthogonal import sweep_columns
from hospido_mc.fixed_effects.sample import Sample, prepare
from hospido_mc.panel import INTERCEPT, Panel, group_sums, offsets


@dataclass(frozen=True)
class Part:
    """One index. Its columns are those that are identified, on all of the panel's rows."""

    names: tuple[str, ...]
    x: Floats  # less each unit's mean, if the index has effects
    metric: Floats  # see solvers.stepper.Objective
    theta: Floats  # start values
    phi: Floats  # and those of the ancillary parameters of its equation alone
    alpha: Floats  # start values of the effects, FAR or -FAR where infinite, (units,)
    free: Mask  # the effects that are estimated, (units,)
    entangled: tuple[str, ...] = ()  # terms whose meaning depends on the dropping of others
    means: Floats | None = None  # what was taken from x, (k, units)
    has_units: bool = False  # see `Family`


@dataclass(frozen=True)
class JointModel:
    """The parameters are each index's coefficients in turn, and then phi."""

    panel: Panel
    parts: tuple[Part, ...]
    data: JointRows  # of the rows that stay
    rows: Integers  # their places in the panel
    units: Integers  # the units that stay
    unit_start: Integers  # their offsets among those rows
    has_effects: bool

    @property
    def family(self) -> Joint:
        """The outcome model."""
        return self.data.family

    @property
    def names(self) -> tuple[str, ...]:
        """Of the parameters."""
        return (*(name for part in self.parts for name in part.names), *self.family.ancillary)

    @property
    def bounds(self) -> Integers:
        """The offsets of each index's coefficients, (indices + 1,)."""
        return offsets(np.array([len(part.names) for part in self.parts]))

    @property
    def start(self) -> Floats:
        """Start values of the parameters."""
        phi = self.family.joint_start([part.phi for part in self.parts])
        return np.concatenate([*(part.theta for part in self.parts), phi])

    @property
    def metric(self) -> Floats:
        """See solvers.stepper.Objective."""
        metric = len(self.rows) * np.eye(len(self.names))
        for part, first in zip(self.parts, self.bounds, strict=False):
            own = slice(first, first + len(part.names))
            metric[own, own] = part.metric
        return metric


def all_names(family: Joint, panel: Panel, with_effects: bool) -> tuple[str, ...]:
    """Of all the parameters that a fit may report."""
    names = [name for index in family.indices(panel) for name in index.names(with_effects)]
    return (*names, *family.ancillary)


def joint_model(family: Joint, panel: Panel, with_effects: bool) -> JointModel:
    """With effects, a unit stays if it has a finite one. The others' infinite effects hold their
    equations at their limits, so that such a unit informs the remaining equations alone."""
    parts = [
        _with_effects(panel, index) if with_effects and index.alone else _common(panel, index)
        for index in family.indices(panel)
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


def _alone(panel: Panel, index: Index, x: Floats) -> tuple[Sample, Integers]:
    """The equation's own sample with these columns, and its rows' places in the panel."""
    assert index.alone is not None
    family, y, informs = index.alone
    own = replace(panel, y=y, x=x, offset=index.offset, second=None, extra={})
    places = np.arange(panel.n_rows)
    if informs is not None:
        own, places = own.where(informs), places[informs]
    sample = prepare(own, family, keep_saturated=True)
    return sample, places[sample.rows]


def _with_effects(panel: Panel, index: Index) -> Part:
    assert index.alone is not None
    sample, rows = _alone(panel, index, index.x)
    keep, k = ~sample.omitted[0], sample.k
    x = np.zeros((keep.sum(), panel.n_rows))
    x[:, rows] = sample.x[keep]
    finite = panel.unit[rows[sample.cell_start[:-1]]]
    alpha = FAR * index.alone.family.pull(index.alone.y[panel.unit_start[:-1]])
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
    """An index without effects. It starts from its equation's fit as a single unit."""
    informs = index.alone.informs if index.alone else None
    seen = index.x if informs is None else index.x[:, informs]
    if not seen.shape[1]:
        raise Failed(Reason.NO_INFORMATION)
    centre = seen.mean(axis=1) if index.intercept else np.zeros(len(seen))
    sweep = sweep_columns(seen - centre[:, None], seen)
    keep = ~sweep.redundant[0]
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
    return Part(
        names=tuple(map(index.name, names)),
        x=x,
        metric=x @ x.T / scale**2,
        theta=theta,
        phi=phi,
        alpha=np.zeros(panel.n_units),
        free=np.zeros(panel.n_units, dtype=bool),
        entangled=tuple(map(index.name, kept_names(index.terms, sweep.entangled[0]))),
    )
