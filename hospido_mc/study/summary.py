"""The rows of a study's summary and of its export, from its replications."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hospido_mc.core.arrays import AnyArray, Objects
from hospido_mc.estimators.description import Estimand
from hospido_mc.failures import Reason
from hospido_mc.inference.reference import USUAL_LEVEL
from hospido_mc.margins.results import Correction as Correction
from hospido_mc.margins.results import Target as Target
from hospido_mc.study.draws import CORRECTION, P_VALUE, TARGET, Draws
from hospido_mc.study.inference import WALD, Inference
from hospido_mc.study.monte_carlo import mean, share
from hospido_mc.study.paired import Pairs, paired_columns
from hospido_mc.study.records import (
    DesignRecord,
    Manifest,
    MethodRecord,
    Row,
    SummaryRow,
    TargetRecord,
)
from hospido_mc.study.statistics import STATISTICS, between_draws, evaluate, rejection_rate
from hospido_mc.study.successes import COMMON_SUCCESSES, common_successes, is_counted

LEADING = 8  # statistics come before the counts of failures, with their `_mcse` after them all
MAX_REASONS = 5  # of failure, listed in a summary row
ByMethod = Sequence[tuple[MethodRecord, Draws]]  # one design's results


def level_of(manifest: Manifest) -> float:
    """Return the level of the study's intervals."""
    return manifest.get("level", USUAL_LEVEL)


def has_margins(manifest: Manifest) -> bool:
    """Say whether the study follows any margin."""
    return any("truth_mcse" in t for design in manifest["designs"] for t in design["targets"])


def has_fixed_draws(design: DesignRecord) -> bool:
    """Return whether replications of this design share random numbers that were drawn once."""
    if "drawn_once" in design:
        return bool(design["drawn_once"])
    return design["columns"].get("redraw") == "errors"  # all that an older manifest tells


def counts_design_draws(design: DesignRecord) -> bool:
    """Return whether the draws of the variables are the clusters of the Monte Carlo errors.

    A folder of release 1.1.0 or earlier keeps the figures that it had, until it is run again.
    """
    return bool(design.get("drawn_once"))


def summary_rows(
    manifest: Manifest, number: int, by_method: ByMethod, tests: Sequence[str]
) -> Iterator[SummaryRow]:
    """Yield the summary's rows for one design. Each has columns for all the study's `tests`."""
    design = manifest["designs"][number - 1]
    by_method = _with_terms(design, by_method)
    failed: dict[str, set[int]] = {method["solver"]: set() for method, _ in by_method}
    for method, draws in by_method:
        if not method["supplementary"]:
            failed[method["solver"]].update(draws.replication[draws.failure != ""].tolist())
    design_draws = manifest["design_draws"]
    clusters = design_draws if counts_design_draws(design) else 1
    common = common_successes(manifest, (draws for _, draws in by_method))

    def figures(method: MethodRecord, draws: Draws, target: TargetRecord, clusters: int) -> Row:
        def fits_of(draws: Draws) -> Inference:
            counted = draws.select(is_counted(draws, common))
            return Inference(counted, target, level_of(manifest), clusters)

        fits = fits_of(draws)
        row = _figures(manifest, draws, fits, tests, failed[method["solver"]])
        if common is not None:
            row[COMMON_SUCCESSES] = len(common)
        if found := _baseline_for(manifest, method, target, by_method):
            baseline, baseline_draws = found
            pairs = Pairs.match(fits, fits_of(baseline_draws))
            row |= paired_columns(pairs, is_ranked=_have_one_aim(method, baseline, target))
        elif "baseline" in manifest:
            row |= paired_columns(None)
        return row

    for target in design["targets"]:
        for method, draws in by_method:
            if target["term"] not in draws.terms:
                continue
            row = _heading(manifest, number, target, method)
            row |= figures(method, draws, target, clusters)
            if design_draws > 1:
                row |= {
                    unclustered_column(key.removesuffix("_mcse")): value
                    for key, value in figures(method, draws, target, 1).items()
                    if key.endswith("_mcse") and not key.endswith("truth_mcse")
                }
            yield row


def _baseline_for(
    manifest: Manifest, method: MethodRecord, target: TargetRecord, by_method: ByMethod
) -> tuple[MethodRecord, Draws] | None:
    """Return the baseline with this method's solver, or else with its first, if there is one."""
    label = manifest.get("baseline")
    candidates = [
        (other, draws)
        for other, draws in by_method
        if other["label"] == label != method["label"] and target["term"] in draws.terms
    ]
    same_solver = [each for each in candidates if each[0]["solver"] == method["solver"]]
    return next(iter(same_solver or candidates), None)


def _have_one_aim(method: MethodRecord, baseline: MethodRecord, target: TargetRecord) -> bool:
    """Return whether two methods estimate the target on one scale, and so can be ranked.

    A margin is free of the coefficients' scale, and so is a function such as their ratio.
    """
    if "truth_mcse" in target or target.get("free_of_scale"):
        return True
    scales = {method["estimand"], baseline["estimand"]}
    return len(scales) == 1 or scales == {Estimand.CONDITIONAL, Estimand.MEAN_OVER_CLASSES}


def unclustered_column(statistic: str) -> str:
    """Return the column of a Monte Carlo error that takes the draws of the variables as given."""
    return f"{statistic}_unclustered_mcse"


def _figures(
    manifest: Manifest,
    draws: Draws,
    fits: Inference,
    tests: Sequence[str],
    any_failed: set[int],
) -> dict[str, Any]:
    """Return one method's statistics for one target.

    `draws` has all its replications, and `fits` those that count. `any_failed` has the replications
    in which any estimator failed.
    """
    good, level, target = draws.failure == "", fits.level, fits.target
    leading = evaluate(list(STATISTICS.values())[:LEADING], fits)
    rate, rate_error = share(~good, draws.design_draw(fits.design_draws))
    row: dict[str, Any] = {
        "replications": len(good),
        "failures": int((~good).sum()),
        "successes": int(good.sum()),
        "std_errors": int(np.isfinite(fits.std_error).sum()),
        **dict(sorted(leading.items(), key=lambda column: column[0].endswith("_mcse"))),
        "failure_pct": 100 * rate,
        "failure_pct_mcse": 100 * rate_error,
        "any_failures": len(any_failed),
        "failure_reasons": _count_reasons(draws.failure[~good]),
        "computed": "; ".join(sorted(set(draws.computed[good]) - {""})),
        "seconds": float(draws.seconds.mean()),
    }
    if (draw := fits.draws.design_draw(manifest["design_draws"])) is not None:
        row |= between_draws(fits, draw)
    if fits.has_own_truth.any():
        row["truth"] = float(fits.truth.mean())
    row |= {"level": level, "null": target.get("null", row.get("truth", target["truth"]))}
    row |= _about_inference(fits, tests, manifest.get("test_levels", ()))
    if has_margins(manifest):
        row |= _about_margin(fits)
    if any("sample_truth_mcse" in t for design in manifest["designs"] for t in design["targets"]):
        is_judged_by_it = fits.has_own_truth.any()
        row["sample_truth_mcse"] = target.get("sample_truth_mcse", 0.0) if is_judged_by_it else 0.0
    return row


def _about_inference(
    fits: Inference, tests: Sequence[str], sizes: Sequence[float]
) -> dict[str, float]:
    """Return the counts of intervals and tests, and the statistics that follow them."""
    statistics = list(STATISTICS.values())[LEADING:]
    statistics += [rejection_rate(WALD, size) for size in sizes]
    statistics += [rejection_rate(test, size) for test in tests for size in (None, *sizes)]
    return {
        "intervals": int(fits.has_interval.sum()),
        "unbounded_intervals": int((fits.has_interval & np.isnan(fits.lengths)).sum()),
        **{f"p_values_{test}": int((~np.isnan(fits.p_values(test))).sum()) for test in tests},
        **evaluate(statistics, fits),
    }


def _with_terms(design: DesignRecord, by_method: ByMethod) -> ByMethod:
    terms = [target["term"] for target in design["targets"]]
    return [(method, draws.with_terms_if_unknown(terms)) for method, draws in by_method]


def _about_margin(fits: Inference) -> dict[str, Any]:
    """Return the columns about a margin, which are blank for a coefficient.

    The Monte Carlo error in a population's truth is one in the bias too.
    """
    if "truth_mcse" not in fits.target:
        return {CORRECTION: "", TARGET: "", "truth_mcse": 0.0}
    _, noise = mean(fits.estimate - fits.truth_of_draw, fits.draw)
    return {
        CORRECTION: "; ".join(sorted(set(fits.further(CORRECTION)))),
        TARGET: "; ".join(sorted(set(_targets(fits)))),
        "truth_mcse": fits.truth_mcse,
        "bias_mcse": math.hypot(noise, fits.truth_mcse),
    }


def _targets(fits: Inference) -> Objects:
    """Return whose margin each fit estimates. A plugin's is taken for the population's."""
    stated = fits.further(TARGET)
    is_open = (stated == "") & (fits.draws.failure == "") & ("truth_mcse" in fits.target)
    return np.where(is_open, Target.POPULATION.value, stated)


def replication_rows(
    manifest: Manifest, number: int, by_method: ByMethod, tests: Sequence[str]
) -> Iterator[Row]:
    """Yield the exported rows of one design, by method, replication and parameter."""
    with_margins = has_margins(manifest)
    for method, draws in _with_terms(manifest["designs"][number - 1], by_method):
        each = [
            _rows_of(
                _heading(manifest, number, target, method),
                _by_replication(Inference(draws, target, level_of(manifest)), tests, with_margins),
            )
            for target in manifest["designs"][number - 1]["targets"]
            if target["term"] in draws.terms
        ]
        for rows in zip(*each, strict=True):
            yield from rows


def _by_replication(
    fits: Inference, tests: Sequence[str], with_margins: bool
) -> dict[str, AnyArray]:
    draws, (low, high) = fits.draws, fits.ends
    of_margins = {CORRECTION: fits.further(CORRECTION), TARGET: _targets(fits)}
    return {
        "truth": fits.truth,
        "replication": draws.replication,
        "estimate": fits.estimate,
        "std_error": fits.std_error,
        "failure": draws.failure,
        "computed": draws.computed,
        "seconds": draws.seconds,
        "conf_low": low,
        "conf_high": high,
        "null": fits.null,
        "p_value": fits.p_values(WALD),
        **{P_VALUE + test: fits.p_values(test) for test in tests},
        **(of_margins if with_margins else {}),
    }


def _rows_of(heading: dict[str, Any], columns: dict[str, AnyArray]) -> Iterator[Row]:
    for values in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield heading | dict(zip(columns, values, strict=True))


def _heading(
    manifest: Manifest, number: int, target: TargetRecord, method: MethodRecord
) -> dict[str, Any]:
    return {
        "design": number,
        **manifest["designs"][number - 1]["columns"],
        "parameter": target["name"],
        "term": target["term"],
        "estimator": method["label"],
        "solver": method["solver"],
        "estimand": method["estimand"],
        "truth": target["truth"],
    }


def is_exception(reasons: str) -> bool:
    """Return whether a reason, or the first in a summary's list, is an exception within mcsim."""
    return reasons.startswith(f"{Reason.EXCEPTION}:")


def _count_reasons(failures: Objects) -> str:
    """List the reasons with their counts: mcsim's own exceptions first, and then the commonest."""
    counts = Counter(failures)
    reasons = sorted(counts, key=lambda text: (not is_exception(text), -counts[text], text))
    listed = [f"{reason} ({counts[reason]})" for reason in reasons[:MAX_REASONS]]
    others = sum(counts[reason] for reason in reasons[MAX_REASONS:])
    if others:
        listed.append(f"others ({others})")
    return "; ".join(listed)
