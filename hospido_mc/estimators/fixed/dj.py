"""DJ: the Dhaene-Jochmans half-panel jackknife."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hospido_mc import failures
from hospido_mc.estimators.base import NEEDS_TIME, Estimates, Estimator, Problem, Setting
from hospido_mc.estimators.fixed import mle
from hospido_mc.estimators.fixed.inference import summarise
from hospido_mc.fixed_effects.profile import Profile
from hospido_mc.fixed_effects.sample import Sample, prepare
from hospido_mc.options import Option
from hospido_mc.panel import Array, Panel, group_sums, owners
from hospido_mc.solvers.newton import Solution
from hospido_mc.solvers.roots import find_root


@dataclass(frozen=True)
class Half:
    """One half of every panel in a batch."""

    sample: Sample
    solution: Solution
    rows: Array  # before drops, (panels,)
    weight: Array  # in the mean over halves, (panels,); 0 for a panel that does not need it


def shared_halves(problem: Problem) -> list[Half]:
    full, _ = mle.shared_mle(problem)
    return problem.shared("halves", lambda: _fit_halves(problem, full))


def _split(panel: Panel) -> Iterator[tuple[tuple[Array, Array, Array], Array, Array]]:
    """Each half as a `part` for `prepare`, with its rows and its weight."""
    first, end = panel.unit_start[:-1], panel.unit_start[1:]
    odd = group_sums((end - first) % 2, panel.panel_start) > 0
    # Odd lengths split in two ways. Panels without any get empty halves the second time.
    splits = [(first, (first + end) // 2, end)]
    if odd.any():
        again = odd[owners(panel.panel_start)]
        splits.append((first * again, (first + end + 1) // 2 * again, end * again))
    total = panel.panel_rows * (1 + odd)
    for bounds in splits:
        for low, high in itertools.pairwise(bounds):
            rows = group_sums(high - low, panel.panel_start)
            yield (low, high, panel.panel_start), rows, rows / total


def _fit_halves(problem: Problem, full: Sample) -> list[Half]:
    halves = []
    for part, rows, weight in _split(problem.panel):
        sample = prepare(
            problem.panel, problem.family, part, full.pinned[:, : full.k], threads=full.threads
        )
        halves.append(Half(sample, mle.solve(sample, problem.solver), rows, weight))
    return halves


def _jackknife_likelihood(problem: Problem) -> Estimates:
    """Maximise twice the profile likelihood per row, less the weighted mean of the halves'."""
    full, start = mle.shared_mle(problem)
    whole, total = Profile(full, start.theta, start.alpha, problem.solver), problem.panel.panel_rows
    parts: list[tuple[Profile, Array]] = [(whole, np.full(len(total), 2.0))]
    for part, rows, weight in _split(problem.panel):
        half = prepare(problem.panel, problem.family, part, full.pinned[:, : full.k], screen=False)
        profile = Profile(half, half.theta, half.alpha, problem.solver)
        parts.append((profile, -weight * total / np.maximum(rows, 1)))

    def score(theta: Array, panels: Array) -> Array:
        for profile, _ in parts:
            profile.move(theta, panels)
        return np.sum([factor[:, None] * p.slope(p.blocks) for p, factor in parts], axis=0)

    root = find_root(score, start.theta, start.information, problem.solver, start.failure)
    return summarise(
        problem, full, whole.solution(start, root.theta, root.iterations, root.failure)
    )


def with_half_failures(failure: Array, halves: list[Half]) -> Array:
    failure = failure.copy()
    for half in halves:
        reasons = half.solution.failure
        for panel in np.flatnonzero((failure == "") & (half.weight > 0) & (reasons != "")):
            name, _, detail = reasons[panel].partition(": ")
            failure[panel] = f"{name}: {detail}{' ' if detail else ''}in a half-panel"
    return failure


def unidentified(halves: list[Half]) -> Array:
    """The terms that some half cannot estimate, (panels, K)."""
    return np.any([half.sample.entangled & (half.weight > 0)[:, None] for half in halves], axis=0)


def estimate(problem: Problem, jackknife: str) -> Estimates:
    if jackknife == "likelihood":
        return _jackknife_likelihood(problem)
    full, halves = mle.estimate(problem), shared_halves(problem)
    k, mean = len(problem.panel.x), np.zeros_like(full.theta)
    for half in halves:
        theta = half.solution.theta.copy()
        theta[:, k:] = problem.family.natural(theta[:, k:])[0]
        mean += np.where(half.weight[:, None] > 0, half.weight[:, None] * theta, 0)
    uncorrected = unidentified(halves)
    corrected = np.where(uncorrected, full.theta, 2 * full.theta - mean)
    failure = with_half_failures(full.failure, halves)
    impossible = np.isnan(problem.family.internal(corrected[:, k:]))
    for panel in np.flatnonzero((failure == "") & impossible.any(axis=1)):
        names = np.array(problem.family.ancillary)[impossible[panel]]
        failure[panel] = f"{failures.OUT_OF_RANGE}: {', '.join(names)}"
    return replace(
        full,
        theta=corrected,
        failure=failure,
        loglik=np.full(len(mean), np.nan),
        iterations=full.iterations + sum(half.solution.iterations for half in halves),
        uncorrected=uncorrected & ~np.isnan(full.theta),
    )


def objection(setting: Setting, options: Mapping[str, Any]) -> str | None:
    if not setting.timed:
        return NEEDS_TIME
    if setting.periods < 4:
        return (
            f"it needs at least 4 periods, 2 in each half-panel, and there are {setting.periods}. "
            "Raise T or leave DJ out."
        )
    return None


DJ = Estimator(
    "Dhaene-Jochmans half-panel jackknife",
    estimate,
    {"jackknife": Option("choice", "estimate", ("estimate", "likelihood"))},
    objection,
    sturdier=("CML", "PS2", "AH-concentrated"),
)
