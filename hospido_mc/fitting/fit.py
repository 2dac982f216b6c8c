"""`hospido_mc.fit`: several estimators on one panel, through the code that studies run."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from hospido_mc.errors import FitError, InputError
from hospido_mc.estimators.advice import DEFAULT_ESTIMATOR, refusal
from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.description import Estimator
from hospido_mc.failures import Failure, Reason
from hospido_mc.families import Family
from hospido_mc.fitting import stages
from hospido_mc.fitting.data.load import ModelData, check_outcome, load
from hospido_mc.fitting.data.rare_dummies import about_predicted_rows, without_predicted_rows
from hospido_mc.fitting.diagnostics import cautions
from hospido_mc.fitting.diagnostics.bases import check_bases
from hospido_mc.fitting.diagnostics.faulty_lags import check_ready_lags
from hospido_mc.fitting.diagnostics.standard_errors import check_errors
from hospido_mc.fitting.fits import Fits
from hospido_mc.fitting.job import Job
from hospido_mc.fitting.request import Request, read_request
from hospido_mc.fitting.resampling import resampled
from hospido_mc.fitting.result import Fit
from hospido_mc.kernels.memory import keep_freed_memory

AnyEstimator = str | Estimator | Callable[..., Any]


def fit(
    formula: str,
    data: Any,
    *,
    time: str | None = None,
    family: str | type[Family] = "probit",
    equation: str | None = None,
    estimator: AnyEstimator | Sequence[AnyEstimator] = DEFAULT_ESTIMATOR,
    plugins: Iterable[str | Path | Callable[..., Any] | Estimator] = (),
    weights: str | None = None,
    subset: str | None = None,
    cluster: str | Sequence[str] | None = None,
    vcov: str | None = None,
    bootstrap: int = 0,
    level: float = 0.95,
    solver: str = "ENR",
    max_iterations: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    **options: Any,
) -> Fits:
    """Fit one or more estimators to a panel, as `mcsim fit` does.

    Args:
        formula: Such as "y ~ x + lag(y) + offset(log(e)) | unit[d] + year".
        data: A pandas or polars frame, a dict of columns, or a file's path. It is not changed.
        time: The column of periods. Lags, and estimators that use the order of rows, need it.
        family: The outcome model, such as "logit" or "poisson", or a `Family` class of your own.
            `mcsim list` shows the built-in ones.
        equation: The second equation of a family that has two, such as "s ~ x + z".
        estimator: A name, names with commas between them, an `Estimator` or a function of your
            own, or a list of any of these.
        plugins: Files or objects of your own, which `family` and `estimator` may then name.
        weights: The column of row weights. "unbiased", "uniform" and "bartlett" choose AH's kernel.
        subset: A condition for the rows to fit, such as "year >= 1990". Lags still use all rows.
        cluster: One or two columns by which to cluster the standard errors.
        vcov: "observed", "expected", "hetero" (robust, by row), "cluster" (by unit) or "jackknife",
            which leaves out one cluster or unit at a time. Each estimator has a default.
        bootstrap: Take standard errors from this many resamples of the units or clusters instead.
        level: The level of the confidence intervals.
        solver: "ENR", "NR", "BHHH" or "zigzag".
        max_iterations: The most iterations, instead of the solver's own limit.
        seed: The seed for the bootstrap and for estimators that simulate.
        jobs: Threads; all cores by default. The results do not depend on it.
        encoding: The encoding of a file's text, if it is not UTF-8 or what the file declares.
        decimal: "." or ",", for a text file that does not show which.
        sheet: The workbook's sheet or the R file's data frame, if several fit.
        missing: A further code for a missing value, such as -9, or a list of them.
        **options: Options of the family or of any of the estimators, such as bandwidth=1.

    Returns:
        The fits, by estimator name. Printing them shows them side by side.

    Raises:
        InputError: The formula, the data or an option is wrong.
        FitError: Every estimator failed. If only some do, each one's `failure` says why.

    Example:
        >>> import numpy as np
        >>> from hospido_mc import fit
        >>> x, e = np.random.default_rng(0).normal(size=(2, 800))
        >>> panel = {"unit": np.arange(800) // 8, "x": x, "y": x + e > 0}
        >>> fits = fit("y ~ x | unit", panel, estimator="MLE,AH")
        >>> print(fits["AH"].coefficients[["estimate", "conf_low", "conf_high"]].round(2))
              estimate  conf_low  conf_high
        term
        x         1.13      0.96       1.29
    """
    request = read_request(
        formula,
        time=time,
        family=family,
        equation=equation,
        estimator=estimator,
        plugins=plugins,
        reading={"encoding": encoding, "decimal": decimal, "sheet": sheet, "missing": missing},
        sampling={"subset": subset, "weights": weights, "cluster": cluster},
        settings={
            "vcov": vcov,
            "solver": solver,
            "level": level,
            "bootstrap": bootstrap,
            "seed": seed,
            "jobs": jobs,
            "max_iterations": max_iterations,
        },
        options=options,
    )
    return Fits(Fit(*outcome) for outcome in run_request(request, data))


class Outcome(NamedTuple):
    """A job with its estimates and the warnings about them."""

    job: Job
    estimates: Estimates
    cautions: list[str]


def run_request(request: Request, data: Any) -> list[Outcome]:
    """Read the data, refuse what does not apply, and fit the rest."""
    keep_freed_memory()
    stages.begin("Reading the data")
    loaded = load(request, data)
    jobs = make_jobs(request, loaded, request.methods)
    about_lags, gaps = cautions.about_ready_lags(loaded), _check_jobs(jobs)
    about_lags += [*check_ready_lags(loaded), *cautions.about_lags_by_row(loaded)]
    about_data = [*loaded.dataset.warnings, *cautions.about_sampling(loaded), *about_lags, *gaps]

    jobs, results = _estimate(jobs, request)
    if all(result.failure[0] for result in results):
        failure = results[0].failure[0]
        if gaps and failure.reason is Reason.NO_INFORMATION:
            raise InputError(f"too few rows are left to fit: {gaps[0]}")
        about_data += about_predicted_rows(jobs[0].data)
        raise FitError(" ".join([_failure_message(jobs[0].name, failure), *about_data]))
    if resampling := jobs[0].method.resampling((request.seed,)):
        results = resampled(jobs, results, resampling)

    outcomes = []
    for job, result in zip(jobs, results, strict=True):
        own = [*cautions.about_fit(job, result), *check_errors(job, result)]
        outcomes.append(Outcome(job, result, about_data + about_predicted_rows(job.data) + own))
    for warning in dict.fromkeys(text for each in outcomes for text in Fit(*each).warnings):
        logging.getLogger(__name__).warning("%s", warning)
    return outcomes


def make_jobs(request: Request, loaded: ModelData, names: Iterable[str]) -> list[Job]:
    """Return a job for each of the named methods. The jobs share one problem, and so their work."""
    panel, methods = loaded.model.panel, [request.methods[name] for name in names]
    family = request.family.for_outcome(panel.y, request.family_options)
    check_outcome(loaded, family)
    problem = methods[0].problem(panel, family, seeds=((request.seed,),))
    problem = replace(problem, watcher=stages.begin, is_checked=True)
    return [Job(method, loaded, problem) for method in methods]


def _check_jobs(jobs: Sequence[Job]) -> list[str]:
    """Refuse an estimator that does not apply, and return any warning about gaps in the periods."""
    loaded, setting = jobs[0].data, jobs[0].setting
    for job in jobs:
        if objection := refusal(job.method, setting):
            about_lags = cautions.about_ready_lags(loaded)
            raise InputError(" ".join([f"{job.name} does not apply: {objection}", *about_lags]))
    links_periods = any(job.estimator.links_periods(setting, job.options) for job in jobs)
    if not (links_periods or loaded.formula.depth):
        return []
    loaded.dataset.check_spacing()
    return cautions.about_gaps(loaded)


def _estimate(jobs: Sequence[Job], request: Request) -> tuple[list[Job], list[Estimates]]:
    """Run the jobs. Where any fails, look for rare dummies that predict rows perfectly.

    Which rows those are depends on whether units have effects of their own, so estimators of the
    two kinds start again apart.
    """
    loaded, done = jobs[0].data, {job.name: (job, job.run()) for job in jobs}
    for effects in (True, False):
        names = [job.name for job in jobs if job.estimator.has_intercept is not effects]
        if request.family.multi_index or not any(done[name][1].failure[0] for name in names):
            continue
        if fewer := without_predicted_rows(loaded, request, effects):
            again = make_jobs(request, fewer, names)
            _check_jobs(again)
            done |= {job.name: (job, job.run()) for job in again}
    check_bases([(job, result) for job, result in done.values() if not result.failure[0]])
    return [job for job, _ in done.values()], [result for _, result in done.values()]


def _failure_message(name: str, failure: Failure) -> str:
    message = f"{name} failed: {failure.explained()}."
    if failure.reason is Reason.SEPARATION and failure.terms:
        message += " Remove that term, or leave out the rows it predicts with --subset."
    return message
