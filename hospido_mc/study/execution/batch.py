"""One batch of replications: draw the data, apply the methods, and time them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc import failures
from hospido_mc.designs.design import Design
from hospido_mc.designs.generated import GeneratorError
from hospido_mc.designs.simulate import ESTIMATORS, Streams, draw_panel
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.panel import Array, Panel
from hospido_mc.study.config.methods import Method
from hospido_mc.study.config.plugins import describe


@dataclass(frozen=True)
class Draws:
    """One method's results on some replications of one design."""

    terms: tuple[str, ...]  # those of the design's targets that the method estimates
    replication: Array  # (R,)
    estimate: Array  # NaN after a failure, (R, terms)
    std_error: Array  # (R, terms)
    failure: Array  # (R,)
    seconds: Array  # the batch's time, shared equally, (R,)
    computed: Array  # how, for an estimator that chooses among ways; else '', (R,)

    def select(self, rows: Array) -> "Draws":
        return Draws(self.terms, *(column[rows] for column in self.columns()))

    def columns(self) -> tuple[Array, ...]:
        return (
            self.replication,
            self.estimate,
            self.std_error,
            self.failure,
            self.seconds,
            self.computed,
        )


@dataclass(frozen=True)
class Batch:
    design: Design
    streams: Streams
    replications: tuple[int, ...]
    methods: tuple[Method, ...]


def run_batch(batch: Batch) -> list[Draws]:
    try:
        panel = draw_panel(batch.design, batch.streams, batch.replications)
    except GeneratorError as error:
        if len(batch.replications) == 1:
            return [_failed(batch, f"generator: {describe(error.__cause__ or error)}")] * len(
                batch.methods
            )
        each = [run_batch(replace(batch, replications=(n,))) for n in batch.replications]
        return [join(parts) for parts in zip(*each, strict=True)]
    return [_record(batch, *result) for result in apply_methods(batch, panel)]


def _failed(batch: Batch, reason: str) -> Draws:
    nothing, numbers = np.empty((1, 0)), np.array(batch.replications)
    return Draws(
        (),
        numbers,
        nothing,
        nothing,
        np.array([reason], dtype=object),
        np.zeros(1),
        np.array([""], dtype=object),
    )


def join(parts: Sequence[Draws]) -> Draws:
    """End to end. A part whose data could not be drawn knows none of the terms."""
    terms = max((part.terms for part in parts), key=len)

    def columns(part: Draws) -> tuple[Array, ...]:
        wide = np.full((2, len(part.replication), len(terms)), np.nan)
        wide[:, :, [terms.index(term) for term in part.terms]] = part.estimate, part.std_error
        return part.replication, wide[0], wide[1], part.failure, part.seconds, part.computed

    return Draws(terms, *map(np.concatenate, zip(*map(columns, parts), strict=True)))


def apply_methods(batch: Batch, panel: Panel) -> list[tuple[Estimates, float]]:
    seeds = tuple(batch.streams.entropy(batch.design, ESTIMATORS, n) for n in batch.replications)
    problems = {
        (m.solver, m.vcov): Problem(panel, batch.design.fitted, m.solver, m.vcov, seeds)
        for m in batch.methods
    }
    return [problems[m.solver, m.vcov].timed(m.estimate) for m in batch.methods]


def warm_up(design: Design, methods: Sequence[Method]) -> None:
    """Compile or load the kernels that these methods use, so that no timing includes that."""
    small = design if design.generator else replace(design, n=min(design.n, 30))
    run_batch(Batch(small, Streams(0), (1,), tuple(m for m in methods if not m.plugin)))


def _record(batch: Batch, estimates: Estimates, seconds: float) -> Draws:
    terms = tuple(t.term for t in batch.design.targets if t.term in estimates.names)
    columns = [estimates.names.index(term) for term in terms]
    estimate, std_error = estimates.theta[:, columns], estimates.std_error[:, columns]
    failure = estimates.failure.copy()
    for row in np.flatnonzero((failure == "") & ~np.isfinite(estimate).all(axis=1)):
        missing = np.array(terms)[~np.isfinite(estimate[row])]
        failure[row] = f"{failures.NOT_IDENTIFIED}: {', '.join(missing)}"
    estimate[failure != ""] = std_error[failure != ""] = np.nan
    count = len(failure)
    numbers = np.array(batch.replications)
    ways = estimates.details.get("adjustment", [""] * count)
    computed = np.array([re.sub(r", \d+%", " and", way) for way in ways], dtype=object)
    return Draws(
        terms, numbers, estimate, std_error, failure, np.full(count, seconds / count), computed
    )
