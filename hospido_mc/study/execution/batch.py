"""One batch of replications: draw the data, apply the methods, and time them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.arrays import AnyArray, Floats, Integers, Mask, Objects
from hospido_mc.designs.design import Design
from hospido_mc.designs.generated import GeneratorError
from hospido_mc.designs.simulate import Purpose, Streams, draw_panel
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.failures import Failure, Reason, as_text, succeeded
from hospido_mc.panel import Panel
from hospido_mc.solvers.settings import Solver
from hospido_mc.study.config.methods import Method
from hospido_mc.study.config.plugins import describe


@dataclass(frozen=True)
class Draws:
    """One method's results on some replications of one design."""

    terms: tuple[str, ...]  # those of the design's targets that the method estimates
    replication: Integers  # (R,)
    estimate: Floats  # NaN after a failure, (R, terms)
    std_error: Floats  # (R, terms)
    failure: Objects  # as text, empty after a success, (R,)
    seconds: Floats  # the batch's time, shared equally, (R,)
    computed: Objects  # how, for an estimator that chooses among ways; else '', (R,)

    def select(self, rows: Integers | Mask) -> "Draws":
        """Some of the replications."""
        return Draws(self.terms, *(column[rows] for column in self.columns()))

    def columns(self) -> tuple[AnyArray, ...]:
        """The fields that have one entry for each replication, in order."""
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
    """Some replications of one design, and the methods to apply to them."""

    design: Design
    streams: Streams
    replications: tuple[int, ...]
    methods: tuple[Method, ...]


def run_batch(batch: Batch) -> list[Draws]:
    """Each method's results on the batch's replications."""
    try:
        panel = draw_panel(batch.design, batch.streams, batch.replications)
    except GeneratorError as error:
        if len(batch.replications) == 1:
            failure = Failure(Reason.GENERATOR, detail=describe(error.__cause__ or error))
            return [_failed(batch, failure) for _ in batch.methods]
        each = [run_batch(replace(batch, replications=(n,))) for n in batch.replications]
        return [join(parts) for parts in zip(*each, strict=True)]
    return [
        _record(batch, estimates, seconds) for estimates, seconds in apply_methods(batch, panel)
    ]


def _failed(batch: Batch, failure: Failure) -> Draws:
    """For a single replication whose data could not be drawn."""
    return Draws(
        terms=(),
        replication=np.array(batch.replications),
        estimate=np.empty((1, 0)),
        std_error=np.empty((1, 0)),
        failure=np.array([str(failure)], dtype=object),
        seconds=np.zeros(1),
        computed=np.array([""], dtype=object),
    )


def join(parts: Sequence[Draws]) -> Draws:
    """End to end. A part whose data could not be drawn knows none of the terms."""
    terms = max((part.terms for part in parts), key=len)

    def in_all_terms(part: Draws, values: Floats) -> Floats:
        wide = np.full((len(values), len(terms)), np.nan)
        wide[:, [terms.index(term) for term in part.terms]] = values
        return wide

    return Draws(
        terms=terms,
        replication=np.concatenate([part.replication for part in parts]),
        estimate=np.concatenate([in_all_terms(part, part.estimate) for part in parts]),
        std_error=np.concatenate([in_all_terms(part, part.std_error) for part in parts]),
        failure=np.concatenate([part.failure for part in parts]),
        seconds=np.concatenate([part.seconds for part in parts]),
        computed=np.concatenate([part.computed for part in parts]),
    )


def apply_methods(batch: Batch, panel: Panel) -> list[tuple[Estimates, float]]:
    """Each method's estimates and seconds. Those with the same settings share their work."""
    seeds = tuple(
        batch.streams.entropy(batch.design, Purpose.ESTIMATORS, n) for n in batch.replications
    )
    problems: dict[tuple[Solver, str | None], Problem] = {}
    results = []
    for method in batch.methods:
        solver, vcov = method.solver, method.vcov
        if (solver, vcov) not in problems:
            problems[solver, vcov] = Problem(
                panel, batch.design.fitted, solver=solver, vcov=vcov, seeds=seeds
            )
        results.append(problems[solver, vcov].timed(method.estimate))
    return results


def warm_up(design: Design, methods: Sequence[Method]) -> None:
    """Compile or load the kernels that these methods use, so that no timing includes that."""
    is_whole = design.generator or design.depends_on_all_units
    small = design if is_whole else replace(design, n=min(design.n, 30))
    run_batch(Batch(small, Streams(0), (1,), tuple(m for m in methods if not m.plugin)))


def _record(batch: Batch, estimates: Estimates, seconds: float) -> Draws:
    terms = tuple(t.term for t in batch.design.targets if t.term in estimates.names)
    columns = [estimates.names.index(term) for term in terms]
    estimate, std_error = estimates.theta[:, columns], estimates.std_error[:, columns]
    failure = estimates.failure.copy()
    for row in np.flatnonzero(succeeded(failure) & ~np.isfinite(estimate).all(axis=1)):
        failure[row] = Failure.of_terms(Reason.NOT_IDENTIFIED, terms, ~np.isfinite(estimate[row]))
    estimate[~succeeded(failure)] = np.nan
    std_error[~succeeded(failure)] = np.nan
    count = len(failure)
    computed = estimates.computed
    if computed is None:
        computed = np.full(count, "", dtype=object)
    return Draws(
        terms=terms,
        replication=np.array(batch.replications),
        estimate=estimate,
        std_error=std_error,
        failure=as_text(failure),
        seconds=np.full(count, seconds / count),
        computed=computed,
    )
