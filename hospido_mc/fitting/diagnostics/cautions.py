"""Warnings about a fit that succeeded: what the data suggest, and corrections that went astray."""

import itertools
from collections.abc import Sequence

import numpy as np

from hospido_mc.core.panel import period_steps
from hospido_mc.core.wording import few
from hospido_mc.estimators.advice import better_than
from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.caveats import caveats
from hospido_mc.estimators.description import Setting
from hospido_mc.estimators.fixed import mle
from hospido_mc.fitting.data.load import ModelData, step_advice
from hospido_mc.fitting.diagnostics.bias_warning import about_bias
from hospido_mc.fitting.job import Job
from hospido_mc.formula.ready_lags import find_ready_lags
from hospido_mc.formula.selection import Exclusion
from hospido_mc.formula.spellings.nodes import shifted
from hospido_mc.inference.covariance import Covariance
from hospido_mc.inference.reference import Z95

MANY_GAPS = 0.1  # of the steps from one of a unit's rows to the next
# Even over two periods a binary model's MLE is only about twice the truth, so a correction that
# changes a coefficient by more than this share of it has overshot.
LARGEST_CORRECTION = 0.65
CLEAR_REJECTION = 0.01
CLEAR_MOVE = 4  # standard errors of the MLE


def about_ready_lags(loaded: ModelData) -> list[str]:
    """Say which columns turned out to be lags of the outcome, and what was done about it."""
    found, outcome = [], loaded.formula.outcome
    for name, match in loaded.ready_lags.items():
        lag = shifted(outcome, match.lag)
        source = f"a variable that determines {lag}" if match.reverse else lag
        relation = f"{name} equals {lag}" if match.plain else f"{name} is built from {source}"
        if loaded.time is None:
            found.append(
                f"By the order of the rows, {relation}. Without --time it is taken as strictly "
                "exogenous, which a lagged outcome is not, so no correction is right. Add --time."
            )
        else:
            found.append(f"{relation}, and is treated as a lagged outcome.")
    return found


def about_lags_by_row(loaded: ModelData) -> list[str]:
    """Warn of lags that were made by row, which go unrecognised if periods are unevenly spaced."""
    columns = loaded.dataset.columns
    if loaded.time is None or (period_steps(columns.unit_start, columns.time) == 1).all():
        return []
    by_row = find_ready_lags(loaded.formula, columns.numbered_by_row(), loaded.model)
    return [
        f"{name} follows the outcome in an earlier row, but not in an earlier period, so it is "
        f"taken as strictly exogenous. {step_advice(loaded.dataset)}"
        for name in by_row
        if name not in loaded.model.panel.outcome_lags
    ]


def about_gaps(loaded: ModelData) -> list[str]:
    """Warn of many gaps between periods, for a model or estimator that needs adjacent ones."""
    steps = period_steps(loaded.dataset.columns.unit_start, loaded.dataset.columns.time)
    gaps = int((steps > 1).sum())
    if not gaps or gaps < MANY_GAPS * len(steps):
        return []
    return [
        f"{gaps:,} of the {len(steps):,} steps from a unit's row to its next cross a gap, and no "
        f"lag or difference crosses one. {step_advice(loaded.dataset)}"
    ]


def about_sampling(loaded: ModelData) -> list[str]:
    """Warn of rows that were dropped for lack of a weight or a cluster."""
    return [
        f"Dropped {each.rows:,} row(s) with a {each.reason}."
        for each in loaded.dropped
        if each.reason in (Exclusion.NO_WEIGHT, Exclusion.NO_CLUSTER)
    ]


def about_dropped_terms(terms: Sequence[str]) -> str:
    """Return the warning that these terms were dropped, with the remedy if one is a power."""
    warning = (
        f"Dropped {', '.join(terms)}: constant within units, or collinear with the unit effects "
        "and earlier terms."
    )
    if any("^" in term for term in terms):
        warning += (
            " The powers of a variable that lies far from 0 are collinear within rounding error. "
            "If that is the cause, centre the variable, as in I((year - 2017)^3)."
        )
    return warning


def about_fit(job: Job, estimates: Estimates) -> list[str]:
    """Return the warnings about one estimator's fit."""
    estimator, setting, found = job.estimator, job.setting, []
    if setting.slopes and estimator.has_intercept and not estimator.unit_slopes:
        slopes = ", ".join(setting.slopes)
        found.append(f"{job.name} has no unit slopes, so it gives {slopes} a common one.")
    if not estimates.failure[0]:
        found += _own_caution(job.name, estimates)
    for name, test in estimates.tests.items():
        if not estimates.failure[0] and test.rejects(CLEAR_REJECTION)[0]:
            found.append(
                f"{job.name}'s {name} test rejects at the {CLEAR_REJECTION:.0%} level. "
                f"Its hypothesis is {test.hypothesis}."
            )
    found += caveats(job.name, estimator, setting)
    if estimator.corrects_mle and not estimates.failure[0]:
        uncorrected, _ = job.problem.timed(mle.MLE.estimate)
        found += _about_correction(job.name, estimates, uncorrected, setting)
    return found + about_bias(job, estimates)


def _own_caution(name: str, estimates: Estimates) -> list[str]:
    """Pass on the estimator's own warning. If it has none, explain any missing standard errors."""
    if estimates.cautions is not None and estimates.cautions[0]:
        return [f"{name}: {estimates.cautions[0]}"]
    is_missing = np.isfinite(estimates.theta[0]) & np.isnan(estimates.std_error[0])
    if estimates.is_repaired is not None:  # `check_errors` explains a negative two-way variance
        is_missing &= ~(np.diagonal(estimates.vcov[0]) < 0)
    # It also explains those that the jackknife lacks.
    if not is_missing.any() or estimates.covariance is Covariance.JACKKNIFE:
        return []
    terms = few(list(itertools.compress(estimates.names, is_missing)))
    if estimates.covariance is Covariance.OWN:
        return [f"{name} returns no standard error for {terms}. --bootstrap would give one."]
    return [
        f"{name} has no standard error for {terms}, because the estimated variance is not a "
        "positive number. The data hold too little information on it; try a simpler model, or "
        "--bootstrap."
    ]


def _about_correction(
    name: str, corrected: Estimates, plain: Estimates, setting: Setting
) -> list[str]:
    """Warn if a correction has reversed a significant sign, or moved further than a bias could."""
    k = len(setting.terms)
    before, after = plain.theta[0, :k], corrected.theta[0, :k]
    error, move = plain.std_error[0, :k], np.abs(after - before)
    flipped = (before * after < 0) & (np.abs(before) > Z95 * error)
    flipped &= np.abs(after) > Z95 * np.fmin(error, corrected.std_error[0, :k])
    too_far = (move > LARGEST_CORRECTION * np.abs(before)) & (move > CLEAR_MOVE * error)
    # The MLE of a lagged outcome's coefficient is too low, by an amount that it does not scale
    # with. Correcting it upwards, past zero if need be, is what a correction is for.
    expected = np.isin(setting.terms, list(setting.outcome_lags)) & (after > before)
    suspects = np.flatnonzero((flipped | too_far) & ~expected)
    if not len(suspects):
        return []
    moves = ", ".join(
        f"{setting.terms[j]} from {before[j]:.3g} to {after[j]:.3g}" for j in suspects[:3]
    )
    what = "reverses the MLE's sign" if flipped[suspects].any() else "is implausibly large"
    return [f"{name}'s correction {what}: it takes {moves}. {_better(name, setting)}"]


def _better(name: str, setting: Setting) -> str:
    """Advise an estimator that applies here and holds up better in short panels."""
    if better := better_than(name, setting):
        return f"The panel may be too short for it. {better.in_words()}"
    return "The panel may be too short for it. `mcsim calibrate` compares the estimators on it."
