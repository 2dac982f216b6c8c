"""Choosing how to compute the adjusted score, finding its root, and the sandwich."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hospido_mc import failures
from hospido_mc.errors import InputError
from hospido_mc.estimators.base import Estimates, Estimator, Problem, Setting, in_parts
from hospido_mc.estimators.fixed.inference import outer_sums, summarise
from hospido_mc.estimators.fixed.mle import shared_mle
from hospido_mc.estimators.fixed.profile_score.closed import Closed, has_closed_form
from hospido_mc.estimators.fixed.profile_score.exact import Listed
from hospido_mc.estimators.fixed.profile_score.simulated import Simulated
from hospido_mc.fixed_effects.sample import Sample
from hospido_mc.fixed_effects.separation import splits_into_cells
from hospido_mc.options import Option
from hospido_mc.panel import Array, Panel, group_sums, offsets, owners
from hospido_mc.solvers.roots import find_crossing, find_root, whitening

OPTIONS = {
    "method": Option("choice", "auto", ("auto", "closed", "exact", "simulated")),
    "draws": Option("integer", 50, low=1, high=10**4),
    "max_sequences": Option("integer", 256, low=0, high=2**14),
    "normalised": Option("flag", False),
}
MAX_SEQUENCES = 2**14  # of one unit
MAX_LISTED_ROWS = 20_000_000  # of one panel; they take about 3 GB
PART_ROWS = 4000


def independent_units(sample: Sample) -> tuple[Panel, Array]:
    """The smallest pieces that can be redrawn on their own, and the unit that each belongs to.

    In a static model these are the sample's blocks. In a dynamic one every row feeds the next,
    so they are the whole units that have any information.
    """
    source = sample.source
    if source.outcome_lags:
        parents = sample.parent[sample.parent_start[:-1]]
        return source.take(parents, sample.parent_panel_start), parents
    blocks = source.with_rows(sample.rows, sample.unit_start, sample.panel_start)
    return replace(
        blocks, z=blocks.z[: sample.q - 1], z_names=blocks.z_names[: sample.q - 1]
    ), sample.parent


class AdjustedScore:
    def __init__(
        self, problem: Problem, sample: Sample, order: int, options: Mapping[str, Any]
    ) -> None:
        self.sample, family, method = sample, problem.family, options["method"]
        units, parents = independent_units(sample)
        self.units, self.closed = units, None
        self.parent_start = np.flatnonzero(np.diff(parents, prepend=-1, append=-2))
        self.parts: list[tuple[Array, Callable[[Array, Array], Array]]] = []
        omit, shared = sample.pinned[:, : sample.k], (order, options["normalised"])
        self.simulated = np.zeros(units.n_units, dtype=bool)
        if not units.n_units:
            return
        if method in ("auto", "closed") and has_closed_form(family, sample.q, units):
            self.closed = Closed(units, family, omit)
            self.parts.append((np.arange(units.n_units), self.closed))
            return
        if method == "closed":
            raise InputError("PS has no closed form for this model. Use method auto.")
        self.simulated = ~self._listable(method, options["max_sequences"])
        for chosen, build in (
            (~self.simulated, lambda part: Listed(part, family, omit, *shared)),
            (
                self.simulated,
                lambda part: Simulated(
                    part, family, omit, *shared, options["draws"], problem.seeds
                ),
            ),
        ):
            if len(index := np.flatnonzero(chosen)):
                self.parts.append(
                    (index, build(units.take(index, offsets(chosen)[units.panel_start])))
                )

    def _listable(self, method: str, most: int) -> Array:
        units, outcomes = self.units, self.sample.family.outcomes
        sizes = np.diff(units.unit_start)
        if method == "simulated" or not outcomes or set(units.outcome_lags.values()) - {1}:
            return np.zeros(len(sizes), dtype=bool)
        sequences = float(outcomes) ** sizes
        short = sequences <= (MAX_SEQUENCES if method == "exact" else most)
        fits = (
            group_sums(np.where(short, sequences * sizes, 0), units.panel_start) <= MAX_LISTED_ROWS
        )
        if method == "exact" and not (short.all() and fits.all()):
            raise InputError(
                f"PS can list {MAX_SEQUENCES:,} sequences per unit and {MAX_LISTED_ROWS:,} rows in "
                "all, and this panel needs more. Use method auto."
            )
        return short & fits[owners(units.panel_start)]

    def by_unit(self, theta: Array, panels: Array) -> Array:
        """(K, the units with information)."""
        scores = np.zeros((theta.shape[1], self.units.n_units))
        for index, part in self.parts:
            scores[:, index] = part(theta, panels)
        return group_sums(scores, self.parent_start)

    def __call__(self, theta: Array, panels: Array) -> Array:
        total = group_sums(self.by_unit(theta, panels), self.sample.parent_panel_start).T
        return np.where(self.sample.pinned, 0, total)

    @property
    def share_simulated(self) -> Array:
        start = self.units.panel_start
        return group_sums(self.simulated, start) / np.maximum(np.diff(start), 1)

    def describe(self, share: float) -> str:
        if 0 < share < 1:
            return f"exact, {share:.0%} simulated"
        return "closed form" if self.closed else "simulated" if share else "exact"


def estimate(problem: Problem, order: int, **options: Any) -> Estimates:
    # The lists and the simulated copies are many times the size of the data.
    return in_parts(problem, PART_ROWS, partial(_estimate, order=order, options=options))


def _estimate(problem: Problem, order: int, options: Mapping[str, Any]) -> Estimates:
    sample, mle = shared_mle(problem)
    score = AdjustedScore(problem, sample, order, options)
    theta, failure = score.closed.start(mle) if score.closed else (mle.theta, mle.failure)
    rough, iterations = score.share_simulated > 0, mle.iterations
    for find, chosen in ((find_root, ~rough), (find_crossing, rough)):
        if chosen.any():
            root = find(
                score, theta, mle.information, problem.solver, np.where(chosen, failure, "skip")
            )
            theta, iterations = root.theta, iterations + root.iterations
            failure = np.where(chosen, root.failure, failure)
    vcov, is_maximum = _sandwich(
        score, theta, mle.information, np.flatnonzero(failure == ""), rough
    )
    if score.closed:
        failure = np.where((failure == "") & ~is_maximum, failures.NO_ROOT, failure)
    nothing = np.full(len(theta), np.nan)
    solution = replace(mle, theta=theta, failure=failure, iterations=iterations, value=nothing)
    described = np.array([score.describe(share) for share in score.share_simulated], dtype=object)
    result = summarise(problem, sample, solution, vcov)
    return replace(result, covariance="sandwich", details={"adjustment": described})


def _sandwich(
    score: AdjustedScore, theta: Array, information: Array, panels: Array, rough: Array
) -> tuple[Array, Array]:
    """The covariance, and whether the score falls in every direction.

    A simulated score may be a step function. Its slope is a secant over 1.5 standard errors
    either way, which spans hundreds of steps.
    """
    scale, width = whitening(information, panels), np.where(rough, 1.5, 1e-3)[:, None]
    meat = outer_sums(score.by_unit(theta, panels), score.sample.parent_panel_start)
    meat[score.sample.pinned] = meat.mT[score.sample.pinned] = 0
    slope = np.zeros_like(meat)
    for j in range(theta.shape[1]):
        move = width * scale[:, :, j]
        slope[:, :, j] = (score(theta - move, panels) - score(theta + move, panels)) / (2 * width)
    slope = scale.mT @ slope + score.sample.pinned[:, :, None] * np.eye(theta.shape[1])
    usable = np.isfinite(slope).all(axis=(1, 2))
    usable[usable] = np.linalg.eigvals(slope[usable]).real.min(axis=1) > 1e-9
    bread = np.full_like(meat, np.nan)
    bread[usable] = scale[usable] @ np.linalg.solve(slope[usable], scale[usable].mT)
    return bread @ meat @ bread.mT, usable


def objection(setting: Setting, options: Mapping[str, Any]) -> str | None:
    family, lags = setting.family, setting.outcome_lags
    if 0 in lags.values():
        return "past outcomes must enter as plain lags, such as lag(y), to be redrawn."
    if family.settings.get("event"):
        return "it must redraw the censoring, and 'event' does not say how. Use 'limit', AH or DJ."
    if lags.keys() & setting.slopes and (
        len(setting.slopes) > 1 or not (family.outcomes == 2 or family.name == "gaussian")
    ):
        return (
            "a slope on the lagged outcome must be the only slope, in a binary or gaussian model."
        )
    if options["method"] == "closed" and not has_closed_form(
        family, _effects(setting), setting.panel
    ):
        return "this model has no closed form. Use method auto."
    if options["method"] == "exact":
        if not family.outcomes or set(lags.values()) - {1}:
            return "method exact needs a finite set of outcomes and at most the first lag."
        return _too_long_to_list(setting, family.outcomes)
    return None


def _effects(setting: Setting) -> int:
    """Of one block: a slope on a 0/1 variable makes two blocks with one effect each."""
    return 1 if splits_into_cells(setting.panel.z) else 1 + len(setting.slopes)


def _too_long_to_list(setting: Setting, outcomes: int) -> str | None:
    """Whether method exact could pass its limits, were every unit informative."""
    panel = setting.panel
    sizes = np.diff(panel.unit_start)
    if splits_into_cells(panel.z) and not setting.outcome_lags:
        ones = group_sums(panel.z[0], panel.unit_start)
        sizes = np.concatenate([ones, sizes - ones])
    sequences = float(outcomes) ** np.minimum(sizes, 99)
    rows = (sequences * sizes).sum() * setting.units / panel.n_units
    if sequences.max() > MAX_SEQUENCES or (setting.drawn and rows > MAX_LISTED_ROWS):
        return (
            f"method exact lists at most {MAX_SEQUENCES:,} sequences per unit and "
            f"{MAX_LISTED_ROWS:,} rows in all. Use auto."
        )
    return None


PS1, PS2, PS3 = (
    Estimator(
        f"profile score adjusted to order {order}",
        partial(estimate, order=order),
        OPTIONS,
        objection,
        cost=200 * order,
        solvers=False,
        sturdier=("CML", "PS2") if order == 1 else ("CML",),
    )
    for order in (1, 2, 3)
)
