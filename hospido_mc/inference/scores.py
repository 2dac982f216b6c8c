"""The terms of estimating equations, and the sums of their products within clusters."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel, group_sums, is_nested, joint_codes, ranks, run_start
from hospido_mc.likelihood.sample import Sample

if TYPE_CHECKING:  # a model with one index need not load it
    from hospido_mc.likelihood.joint_likelihood import JointMaximum


@dataclass(frozen=True)
class Scores:
    """The terms of a batch's estimating equations: one for each row, pair of rows or unit."""

    values: Floats  # (K, terms), with each unit's terms together
    rows: Integers  # for each term, a row of the batch that it comes from
    # The rest is for the small-sample factor of named clusters.
    absorbed: bool = False  # whether the model has the panel's sets of effects
    whole_units: bool = False  # whether a term stands for all its unit's rows
    coefficients: Integers | None = None  # each panel's count, if they are not all of the K

    @classmethod
    def by_row(cls, values: Floats) -> Scores:
        """Return `values` as scores with one term for every row of the batch."""
        return cls(values, np.arange(values.shape[1]))

    @classmethod
    def by_unit(cls, panel: Panel, values: Floats) -> Scores:
        """Return `values` as scores with one term for every unit of the batch."""
        return cls(values, panel.unit_start[:-1], whole_units=True)


def sample_scores(sample: Sample, values: Floats) -> Scores:
    """Return `values` as scores with one term for each row of a fixed-effects sample."""
    return Scores(values, sample.rows, absorbed=True, coefficients=(~sample.omitted).sum(axis=1))


def joint_scores(best: JointMaximum, values: Floats) -> Scores:
    """Return `values` as scores with one term for each row that a multi-index model uses."""
    model = best.model
    return Scores(values, model.rows, absorbed=model.has_effects, coefficients=model.bounds[-1:])


def clustered_products(panel: Panel, scores: Scores) -> Floats:
    """Return each panel's sum of the outer products of its clusters' scores, (panels, K, K).

    The clusters are the units, unless the panel names others. Then the sum has fixest's
    small-sample factor, and is NaN with fewer than two clusters.
    """
    if panel.clusters:
        runs = itertools.pairwise(_panel_start(panel, scores).tolist())
        return np.stack([_in_clusters(panel, scores, p, slice(*run)) for p, run in enumerate(runs)])
    unit = panel.unit[scores.rows]
    start = run_start(unit) if len(unit) else np.zeros(1, dtype=np.int64)
    panel_start = np.searchsorted(unit[start[:-1]], panel.panel_start)
    return outer_sums(group_sums(scores.values, start), panel_start)


def independent_products(panel: Panel, scores: Scores) -> Floats:
    """Return each panel's sum of the outer products of independent scores, (panels, K, K)."""
    return outer_sums(scores.values, _panel_start(panel, scores))


def outer_sums(values: Floats, start: Integers) -> Floats:
    """Return the sum of outer products in each group of consecutive columns, (groups, K, K)."""
    parts = (np.ascontiguousarray(values[:, a:b]) for a, b in itertools.pairwise(start.tolist()))
    return np.stack([part @ part.T for part in parts])


def _panel_start(panel: Panel, scores: Scores) -> Integers:
    """Return each panel's offsets among the terms of the scores."""
    return np.searchsorted(panel.unit[scores.rows], panel.panel_start)


def _in_clusters(panel: Panel, scores: Scores, p: int, terms: slice) -> Floats:
    """Return panel p's sum of outer products by cluster, with the small-sample factor.

    Two ways of clustering add up, less their intersection (Cameron, Gelbach and Miller 2011).
    """
    values, rows = scores.values[:, terms], scores.rows[terms]
    ways = [ranks(codes[rows])[0] for codes in panel.clusters.values()]
    clusters = min(codes.max(initial=-1) + 1 for codes in ways)
    used = np.diff(panel.unit_start)[panel.unit[rows]].sum() if scores.whole_units else len(rows)
    parameters = len(values) if scores.coefficients is None else scores.coefficients[p]
    if scores.absorbed:
        parameters += _effects_outside_clusters(panel, rows, ways)
    if clusters < 2 or used <= parameters:
        return np.full((len(values), len(values)), np.nan)
    total = np.sum([_products_by(codes, values) for codes in ways], axis=0)
    if len(ways) == 2:
        total -= _products_by(joint_codes(*ways), values)
    return total * clusters / (clusters - 1) * (used - 1) / (used - parameters)


def _products_by(codes: Integers, values: Floats) -> Floats:
    sums = np.array([np.bincount(codes, each) for each in values]).reshape(-1, codes.max() + 1)
    return sums @ sums.T


def _effects_outside_clusters(panel: Panel, rows: Integers, ways: list[Integers]) -> int:
    """Count the effects as fixest does: the constant, every unit slope, and the free intercepts of
    each set that no clustering contains."""
    count = 1 + len(panel.z) * len(ranks(panel.unit[rows])[1])
    for codes in (panel.unit, *panel.groups.values()):
        own, levels = ranks(codes[rows])
        if not any(is_nested(own, way) for way in ways):
            count += len(levels) - 1
    return count
