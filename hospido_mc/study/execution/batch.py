"""One batch of replications: draw the data, apply the methods, and time them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hospido_mc.arrays import AnyArray
from hospido_mc.designs.design import Design
from hospido_mc.designs.generated import GeneratorError
from hospido_mc.designs.simulate import Purpose, Streams, draw_panel
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.failures import Failure, Reason, as_text, succeeded
from hospido_mc.panel import Panel
from hospido_mc.postestimation.bootstrap import Seeds
from hospido_mc.study.config.methods import Method
from hospido_mc.study.config.plugins import describe
from hospido_mc.study.execution.draws import HIGH, LOW, P_VALUE, Draws, blank, is_blank, join
from hospido_mc.study.execution.resampling import with_bootstrap


@dataclass(frozen=True)
class Batch:
    """Some replications of one design, and the methods to apply to them."""

    design: Design
    streams: Streams
    replications: tuple[int, ...]
    methods: tuple[Method, ...]

    def seeds(self, purpose: Purpose) -> Seeds:
        """One for each replication."""
        return tuple(self.streams.entropy(self.design, purpose, n) for n in self.replications)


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


def apply_methods(batch: Batch, panel: Panel) -> list[tuple[Estimates, float]]:
    """Each method's estimates and seconds. Those with the same settings share their work."""
    design, problems, results = batch.design, {}, []
    for method in batch.methods:
        settings = (method.solver, method.vcov, method.uses_null)
        if settings not in problems:
            problems[settings] = Problem(
                panel,
                design.fitted,
                solver=method.solver,
                vcov=method.vcov,
                seeds=batch.seeds(Purpose.ESTIMATORS),
                level=method.level,
            )
            if method.uses_null:
                names = problems[settings].names
                problems[settings].null = {t: v for t, v in design.nulls.items() if t in names}
        results.append(problems[settings].timed(partial(_estimate, batch, method)))
    return results


def _estimate(batch: Batch, method: Method, problem: Problem) -> Estimates:
    estimates = method.estimate(problem)
    if method.bootstrap:
        estimates = with_bootstrap(method, problem, estimates, batch.seeds(Purpose.BOOTSTRAP))
    return estimates


def warm_up(design: Design, methods: Sequence[Method]) -> None:
    """Compile or load the kernels that these methods use, so that no timing includes that."""
    is_whole = design.generator or design.depends_on_all_units
    small = design if is_whole else replace(design, n=min(design.n, 30))
    built_in = tuple(replace(method, bootstrap=0) for method in methods if not method.plugin)
    run_batch(Batch(small, Streams(0), (1,), built_in))


def _record(batch: Batch, estimates: Estimates, seconds: float) -> Draws:
    terms = tuple(t.term for t in batch.design.targets if t.term in estimates.names)
    columns = [estimates.names.index(term) for term in terms]
    estimate, std_error = estimates.theta[:, columns], estimates.std_error[:, columns]
    failure = estimates.failure.copy()
    for row in np.flatnonzero(succeeded(failure) & ~np.isfinite(estimate).all(axis=1)):
        failure[row] = Failure.of_terms(Reason.NOT_IDENTIFIED, terms, ~np.isfinite(estimate[row]))
    estimate[~succeeded(failure)] = np.nan
    std_error[~succeeded(failure)] = np.nan
    further = {name: values[:, columns] for name, values in _further(estimates).items()}
    for name, values in further.items():
        values[~succeeded(failure)] = blank(name, (1,))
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
        further={name: each for name, each in further.items() if not is_blank(name, each)},
    )


def _further(estimates: Estimates) -> dict[str, AnyArray]:
    """The estimator's own intervals and tests, by the names that they are stored under."""
    found = {P_VALUE + name: values for name, values in estimates.p_values.items()}
    if estimates.interval is not None:
        found[LOW], found[HIGH] = np.moveaxis(estimates.interval, 2, 0)
    return found
