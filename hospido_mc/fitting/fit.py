"""`hospido_mc.fit`: several estimators on one panel, through the code that studies run."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hospido_mc import failures, resources
from hospido_mc.errors import FitError, InputError, as_list, canonical, check_text
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.base import (
    COVARIANCES,
    Estimates,
    Problem,
    Setting,
    find_objection,
    reserved_names,
)
from hospido_mc.estimators.fixed import mle
from hospido_mc.families import family_class
from hospido_mc.fitting import cautions
from hospido_mc.fitting.load import Reading, check_outcome, load
from hospido_mc.fitting.result import Context, Fit, Fits
from hospido_mc.formula.terms import extra_columns, split_formula
from hospido_mc.options import JOBS, Option, expressions_in, read_options
from hospido_mc.solvers.newton import SOLVERS, Solver

_SETTINGS = {
    "vcov": Option("choice", choices=COVARIANCES),
    "solver": Option("choice", "ENR", SOLVERS),
    "level": Option("number", 0.95, low=0.5, high=0.9999),
    "bootstrap": Option("integer", 0, low=0, high=10**6),
    "seed": Option("integer", 0, low=0, high=2**63 - 1),
    "jobs": JOBS,
    "max_iterations": Option("integer", low=1, high=10**5),
}
TOLERANCE = 1e-10  # tighter than a study's, so that standard errors too are right to 1e-6


def fit(
    formula: str,
    data: Any,
    *,
    time: str | None = None,
    family: str = "probit",
    estimator: str | Sequence[str] = "MLE",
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
        formula: Such as "y ~ x + lag(y) | unit[d]".
        data: A pandas or polars frame, a dict of columns, or a file's path. It is not changed.
        time: The column of periods. Lags, and estimators that use the order of rows, need it.
        family: The outcome model.
        estimator: A name, names with commas between them, or a list of names.
        vcov: "observed", "expected" or "cluster" (by unit). Each estimator has a default.
        bootstrap: Take standard errors from this many resamples of the units instead.
        level: Of the confidence intervals.
        solver: "ENR", "NR" or "BHHH".
        max_iterations: Instead of the solver's own limit.
        seed: For the bootstrap and for estimators that simulate.
        jobs: Threads; all cores by default. The results do not depend on it.
        encoding: Of a text file that is not UTF-8.
        decimal: "." or ",", for a text file that does not show which.
        sheet: Of a workbook in which several fit.
        missing: A further code for a missing value, such as -9, or a list of them.
        **options: Of the family or of any of the estimators, such as bandwidth=1.

    Raises:
        InputError: The formula, the data or an option is wrong.
        FitError: Every estimator failed. If only some do, each one's `failure` says why.
    """
    check_text("formula", formula)
    for name, value in {"encoding": encoding, "decimal": decimal, "sheet": sheet}.items():
        if value is not None:
            check_text(name, value)
    if not isinstance(time, str | None):
        raise InputError(
            f"time takes the name of one column, the periods', not {time!r}. "
            "The unit is named in the formula, after the '|'."
        )
    given = dict(
        zip(_SETTINGS, (vcov, solver, level, bootstrap, seed, jobs, max_iterations), strict=True)
    )
    settings = read_options(_SETTINGS, given, "fit")
    if settings["bootstrap"] == 1:
        raise InputError("the bootstrap needs at least 2 draws; several hundred are usual.")
    listed = estimator.split(",") if isinstance(estimator, str) else as_list(estimator)
    names = list(dict.fromkeys(canonical(name, ESTIMATORS, "estimator") for name in listed))
    if not names:
        raise InputError("name at least one estimator.")
    kind = family_class(family)
    owners = {kind.name: kind.options} | {name: get_estimator(name).options for name in names}
    chosen = _share_options(options, owners)
    own = chosen.pop(kind.name)

    estimators = {name: get_estimator(name) for name in names}
    named = expressions_in(kind.options, own)
    for name, each in estimators.items():
        named += expressions_in(each.options, chosen[name])
    loaded = load(
        split_formula(formula),
        data,
        time=time,
        extra=extra_columns(named),
        reading=Reading(encoding, decimal, sheet, [str(code) for code in as_list(missing)]),
        reserved=reserved_names(kind, estimators.values()),
        ordinal=kind.ordinal,
    )
    panel = loaded.model.panel
    model = kind.for_outcome(panel.y, own)
    check_outcome(loaded, model)
    setting = Setting.of(model, panel, timed=time is not None)
    about_lags = cautions.about_ready_lags(loaded)
    for name, each in estimators.items():
        if objection := find_objection(each, setting, chosen[name], settings["vcov"]):
            raise InputError(" ".join([f"{name} does not apply: {objection}", *about_lags]))
    links_periods = any(each.links_periods(setting, chosen[n]) for n, each in estimators.items())
    if links_periods:
        loaded.dataset.check_spacing()
    gaps = cautions.about_gaps(loaded) if links_periods or loaded.formula.depth else []
    about_data = [*loaded.dataset.warnings, *about_lags, *cautions.about_lags_by_row(loaded), *gaps]

    threads = settings["jobs"] or resources.cores()
    iteration = Solver(settings["solver"], TOLERANCE, settings["max_iterations"], threads)
    problem = Problem(panel, model, iteration, settings["vcov"], ((settings["seed"],),))
    calls = [partial(estimators[name].estimate, **chosen[name]) for name in names]
    results = [problem.timed(call)[0] for call in calls]
    if all(result.failure[0] for result in results):
        if gaps and results[0].failure[0] == failures.NO_INFORMATION:
            raise InputError(f"too few rows are left to fit: {gaps[0]}")
        raise FitError(" ".join([_failure_message(names[0], results[0].failure[0]), *about_data]))
    if settings["bootstrap"]:
        results = _bootstrap(
            problem, calls, results, settings["bootstrap"], settings["seed"], threads
        )

    fits = []
    for name, result in zip(names, results, strict=True):
        warnings = about_data + cautions.about_slopes(name, estimators[name], setting)
        if estimators[name].sturdier and not result.failure[0]:
            uncorrected = problem.timed(mle.estimate)[0]
            warnings += cautions.about_correction(name, result, uncorrected, setting)
        context = Context(loaded, problem, chosen[name], settings["level"], tuple(warnings))
        fits.append(Fit(name, result, context))
    for warning in dict.fromkeys(w for each in fits for w in each.warnings):
        logging.getLogger(__name__).warning("%s", warning)
    return Fits(fits)


def _failure_message(name: str, reason: str) -> str:
    remedy = (
        " Remove that term, or the rows it predicts." if reason.startswith("separation:") else ""
    )
    return f"{name} failed: {failures.explain(reason)}.{remedy}"


def _share_options(
    options: Mapping[str, Any], owners: Mapping[str, Mapping[str, Option]]
) -> dict[str, dict[str, Any]]:
    """Give each option to every owner that has one of that name."""
    known = {key for each in owners.values() for key in each}
    given = {}
    for key, value in options.items():
        if value is not None:
            try:
                given[canonical(key, sorted(known), "option")] = value
            except InputError as error:
                raise InputError(f"for {', '.join(owners)}: {error}") from None
    return {
        name: read_options(each, {key: given[key] for key in each if key in given}, name)
        for name, each in owners.items()
    }


def _bootstrap(
    problem: Problem,
    calls: list[Any],
    results: list[Estimates],
    draws: int,
    seed: int,
    threads: int,
) -> list[Estimates]:
    from hospido_mc.postestimation.bootstrap import resampled_estimates

    updated = []
    for result, theta in zip(
        results, resampled_estimates(problem, calls, draws, seed, threads), strict=True
    ):
        terms = np.isfinite(result.theta[0])
        good = theta[np.isfinite(theta[:, terms]).all(axis=1)][:, terms]
        vcov = np.full_like(result.vcov, np.nan)
        if len(good) > 1:
            vcov[0][np.ix_(terms, terms)] = np.cov(good.T)
        counts = {
            "bootstrap_draws": np.array([draws]),
            "bootstrap_failures": np.array([draws - len(good)]),
        }
        updated.append(
            replace(result, vcov=vcov, covariance="bootstrap", details={**result.details, **counts})
        )
    return updated
