"""One batch of replications: draw the data, apply the methods, and time them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from hospido_mc.core.arrays import AnyArray
from hospido_mc.core.panel import Panel
from hospido_mc.designs.design import Design
from hospido_mc.designs.further_variables import with_variables
from hospido_mc.designs.generated import GeneratorError
from hospido_mc.designs.simulate import Purpose, Streams, simulate
from hospido_mc.errors import InputError, McsimError
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Setting
from hospido_mc.estimators.features import about_features
from hospido_mc.estimators.method import Method
from hospido_mc.estimators.resampling import Fitted, with_resampling
from hospido_mc.failures import Failure, Reason, as_text, succeeded
from hospido_mc.formula.combinations import combine
from hospido_mc.inference.bootstrap import Seeds
from hospido_mc.inference.covariance import Covariance
from hospido_mc.plugins.estimator import EstimatorError
from hospido_mc.plugins.results import common_names
from hospido_mc.plugins.tracebacks import explain
from hospido_mc.study.draws import (
    HIGH,
    LOW,
    P_VALUE,
    T_DF,
    ByTerm,
    Draws,
    blank,
    is_blank,
    join,
)
from hospido_mc.study.execution.wanted_margins import WantedMargins
from hospido_mc.study.true_margins import truth_seeds

Result = TypeVar("Result")
Panels = Mapping[tuple[str, ...], Panel]  # a batch, for each list of variables that methods ask for
# These are the fault of the input or the machine, or are warnings that the caller has made errors.
# They end a study, since it would be wrong to store them as the failures of some replications.
ENDS_A_STUDY: tuple[type[Exception], ...] = (McsimError, MemoryError, Warning)


@dataclass(frozen=True)
class Batch:
    """Some replications of one design, and the methods to apply to them."""

    design: Design
    streams: Streams
    replications: tuple[int, ...]
    methods: tuple[Method, ...]

    def seeds(self, purpose: Purpose) -> Seeds:
        """Return the seed of each replication's random numbers for this purpose."""
        return tuple(self.streams.entropy(self.design, purpose, n) for n in self.replications)


def run_batch(batch: Batch) -> list[Draws]:
    """Return each method's results on the batch's replications."""
    drawn = _attempt(batch, partial(_draw, batch))
    if isinstance(drawn, Failure):
        return _isolate(batch, drawn)
    (panels, margins), results = drawn, []
    for method, problem in zip(batch.methods, _problems(batch, panels), strict=True):
        result = _attempt(batch, partial(_apply, batch, method, margins, problem))
        if isinstance(result, Failure):
            (result,) = _isolate(replace(batch, methods=(method,)), result)
        results.append(result)
    return results


def _attempt(batch: Batch, step: Callable[[], Result]) -> Result | Failure:
    """Return the step's result, or the failure that stands for the exception that it raises."""
    try:
        return step()
    except GeneratorError as error:
        detail = explain(error.__cause__ or error, batch.design.generator)
        return Failure(Reason.GENERATOR, detail=detail)
    except EstimatorError as error:
        return Failure(Reason.PLUGIN, detail=error.args[-1])
    except ENDS_A_STUDY:
        raise
    except (OSError, ImportError) as error:
        raise McsimError(
            f"the study cannot go on: {explain(error)}. Mend that, and run it again to carry on."
        ) from error
    except Exception as error:
        return Failure(Reason.EXCEPTION, detail=explain(error))


def _isolate(batch: Batch, failure: Failure) -> list[Draws]:
    """Run a batch that failed as a whole in halves, until only the replications at fault fail.

    A replication's results do not depend on its batch, so the others come out as they would have.
    """
    numbers = batch.replications
    if len(numbers) == 1:
        return [_failed(batch, failure) for _ in batch.methods]
    middle = len(numbers) // 2
    first = run_batch(replace(batch, replications=numbers[:middle]))
    second = run_batch(replace(batch, replications=numbers[middle:]))
    return [join(halves) for halves in zip(first, second, strict=True)]


def _apply(batch: Batch, method: Method, margins: WantedMargins | None, problem: Problem) -> Draws:
    (estimates, by_term), seconds = problem.timed(partial(_estimate, batch, method, margins))
    return _record(batch, estimates, by_term, seconds)


def _draw(batch: Batch) -> tuple[Panels, WantedMargins | None]:
    """Draw a batch, and return only what the methods need, so that the rest can be freed."""
    simulation = simulate(batch.design, batch.streams, batch.replications)
    margins = None
    if batch.design.margins:
        seeds = truth_seeds(batch.design, batch.streams, batch.replications)
        margins = WantedMargins.of(batch.design, simulation, seeds)
    panels = {
        asked: with_variables(batch.design, batch.streams, batch.replications, simulation, asked)
        for asked in dict.fromkeys(method.variables for method in batch.methods)
    }
    return panels, margins


def _failed(batch: Batch, failure: Failure) -> Draws:
    """Return the result of a single replication that ended in an exception."""
    return Draws(
        terms=(),
        replication=np.array(batch.replications),
        estimate=np.empty((1, 0)),
        std_error=np.empty((1, 0)),
        failure=np.array([str(failure)], dtype=object),
        seconds=np.zeros(1),
        computed=np.array([""], dtype=object),
    )


def _problems(batch: Batch, panels: Panels) -> Iterator[Problem]:
    """Yield each method's problem. Methods with the same settings share one, and so their work."""
    design, problems = batch.design, {}
    for method in batch.methods:
        settings = (method.solver, method.vcov, method.uses_null, method.variables)
        if settings not in problems:
            panel = panels[method.variables]
            names = common_names(design.fitted, panel)
            null = {term: value for term, value in design.nulls.items() if term in names}
            problem = method.problem(panel, design.fitted, batch.seeds(Purpose.ESTIMATORS))
            problems[settings] = replace(problem, null=null) if method.uses_null else problem
        yield problems[settings]


def _estimate(
    batch: Batch, method: Method, margins: WantedMargins | None, problem: Problem
) -> tuple[Estimates, ByTerm]:
    """Apply a method, and return its estimates and its results for all terms and margins."""
    streams = batch.seeds(Purpose.BOOTSTRAP) if method.bootstrap else ()
    seeds = tuple(int(np.random.default_rng(stream).integers(2**63)) for stream in streams)
    resampling = method.resampling(seeds)
    _check_replications(method, problem, is_resampled=resampling is not None)
    estimates = method.estimate(problem)
    if resampling:
        fit = Fitted(method.estimator, method.options, estimates)
        (estimates,) = with_resampling(problem, [fit], resampling)
    by_term = ByTerm(estimates.names, estimates.theta, estimates.std_error, _further(estimates))
    if batch.design.functions:
        by_term = _with_functions(batch.design, estimates, by_term)
    found = margins.estimate(method, problem, estimates) if margins else None
    if found:
        by_term = by_term.beside(found)
    if estimates.t_df is not None:
        t_df = np.repeat(estimates.t_df[:, None], len(by_term.terms), axis=1)
        by_term = replace(by_term, further={**by_term.further, T_DF: t_df})
    return estimates, by_term


def _with_functions(design: Design, estimates: Estimates, by_term: ByTerm) -> ByTerm:
    """Add each of the design's functions whose coefficients the estimator has."""
    # An estimator's further parameter must not pass for a function of the same name.
    by_term = by_term.only([term for term in by_term.terms if term not in design.functions])
    for name, function in design.functions.items():
        if set(function.expression.names()) <= set(estimates.names):
            found = combine(function.expression, estimates.names, estimates.theta, estimates.vcov)
            column = ByTerm((name,), found.estimate[:, None], found.std_error[:, None], {})
            by_term = by_term.beside(column)
    return by_term


def _why_missing(design: Design, estimates: Estimates, row: int, missing: list[str]) -> Failure:
    """Return the failure of a fit that has no estimate of the `missing` targets."""
    functions = design.functions
    needed = {term for name in missing if name in functions for term in functions[name].truths}
    theta = dict(zip(estimates.names, estimates.theta[row], strict=True))
    lacking = [term for term in missing if term not in functions]
    lacking = lacking or sorted(term for term in needed if not np.isfinite(theta[term]))
    reason, terms = (Reason.NOT_IDENTIFIED, lacking) if lacking else (Reason.UNDEFINED, missing)
    return Failure.of_terms(reason, tuple(terms), np.ones(len(terms), dtype=bool))


def _check_replications(method: Method, problem: Problem, *, is_resampled: bool) -> None:
    """Refuse a method that does not apply to these draws, since the config was checked on one.

    In another draw, weights or clusters might vary within units.
    """
    panel, family = problem.panel, problem.family
    objection = about_features(panel, method.estimator.takes)
    for p in range(panel.n_panels if is_resampled else 0):
        objection = objection or method.why_not_resampled(Setting.of(family, panel.single(p)))
    if objection:
        raise InputError(f"{method.label} does not apply to some replications: {objection}")


def warm_up(design: Design, methods: Sequence[Method]) -> None:
    """Compile or load the kernels that these methods use, so that no timing includes that."""
    is_whole = design.generator or design.depends_on_all_units or design.margins
    small = design if is_whole else replace(design, n=min(design.n, 30))
    built_in = tuple(_without_refits(method) for method in methods if not method.plugin)
    run_batch(Batch(small, Streams(0), (1,), built_in))


def _without_refits(method: Method) -> Method:
    vcov = Covariance.CLUSTER if method.vcov == Covariance.JACKKNIFE else method.vcov
    return replace(method, bootstrap=0, vcov=vcov)


def _record(batch: Batch, estimates: Estimates, by_term: ByTerm, seconds: float) -> Draws:
    kept = by_term.only([target.term for target in batch.design.targets])
    terms, estimate, std_error, further = kept.terms, kept.estimate, kept.std_error, kept.further
    failure = estimates.failure.copy()
    for row in np.flatnonzero(succeeded(failure) & ~np.isfinite(estimate).all(axis=1)):
        missing = [terms[j] for j in np.flatnonzero(~np.isfinite(estimate[row]))]
        failure[row] = _why_missing(batch.design, estimates, int(row), missing)
    estimate[~succeeded(failure)] = np.nan
    std_error[~succeeded(failure)] = np.nan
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
    """Return an estimator's own intervals and tests, by the names that they are stored under."""
    found = {P_VALUE + name: values for name, values in estimates.p_values.items()}
    if estimates.interval is not None:
        found[LOW], found[HIGH] = np.moveaxis(estimates.interval, 2, 0)
    return found
