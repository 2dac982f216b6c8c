"""The rows of a study's summary and of its export, from its replications."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from hospido_mc.arrays import AnyArray, Objects
from hospido_mc.postestimation.partial_effects import Correction as Correction
from hospido_mc.postestimation.partial_effects import Target as Target
from hospido_mc.study.execution.draws import CORRECTION, P_VALUE, TARGET, Draws
from hospido_mc.study.inference import WALD, Inference
from hospido_mc.study.records import (
    Manifest,
    MethodRecord,
    ReplicationRow,
    SummaryRow,
    TargetRecord,
)
from hospido_mc.study.statistics import USUAL_LEVEL, between_draws, share, statistics

MAX_REASONS = 5  # of failure, listed in a summary row
ByMethod = Sequence[tuple[MethodRecord, Draws]]  # one design's results


def level_of(manifest: Manifest) -> float:
    """The level of the study's intervals."""
    return manifest.get("level", USUAL_LEVEL)


def has_margins(manifest: Manifest) -> bool:
    """Whether the study follows any."""
    return any("truth_mcse" in t for design in manifest["designs"] for t in design["targets"])


def summary_rows(
    manifest: Manifest, number: int, by_method: ByMethod, tests: Sequence[str]
) -> Iterator[SummaryRow]:
    """For the design with this number. Every row has columns for all the study's `tests`."""
    failed: dict[str, set[int]] = {method["solver"]: set() for method, _ in by_method}
    for method, draws in by_method:
        if not method["supplementary"]:
            failed[method["solver"]].update(draws.replication[draws.failure != ""].tolist())
    with_margins = has_margins(manifest)
    design_draws, level = manifest["design_draws"], level_of(manifest)
    for target in manifest["designs"][number - 1]["targets"]:
        for method, draws in by_method:
            if target["term"] not in draws.terms:
                continue
            good = draws.failure == ""
            fits = Inference(draws.select(good), target, level)
            error = fits.estimate - fits.truth
            rate, rate_error = share(~good)
            row: dict[str, Any] = _heading(manifest, number, target, method) | {
                "replications": len(good),
                "failures": int((~good).sum()),
                "successes": int(good.sum()),
                "std_errors": int(np.isfinite(fits.std_error).sum()),
                **statistics(error, fits.std_error, fits.contains(fits.truth)),
                "failure_pct": 100 * rate,
                "failure_pct_mcse": 100 * rate_error,
                "any_failures": len(failed[method["solver"]]),
                "failure_reasons": _count_reasons(draws.failure[~good]),
                "computed": "; ".join(sorted(set(draws.computed[good]) - {""})),
                "seconds": float(draws.seconds.mean()),
            }
            if design_draws > 1:
                row |= between_draws(error, (draws.replication[good] - 1) % design_draws)
            if fits.has_own_truth.any():
                row["truth"] = float(fits.truth.mean())
            row |= {"level": level, "null": target.get("null", row["truth"])}
            row |= fits.summary(tests, manifest.get("test_levels", ()))
            if with_margins:
                row |= _about_margin(fits, row["bias_mcse"])
            yield cast(SummaryRow, row)


def _about_margin(fits: Inference, bias_mcse: float) -> dict[str, Any]:
    """Blank for a coefficient. The error in a population's truth is one in the bias too."""
    if "truth_mcse" not in fits.target:
        return {CORRECTION: "", TARGET: "", "truth_mcse": 0.0}
    truth_mcse = 0.0 if fits.has_own_truth.any() else fits.target["truth_mcse"]
    return {
        CORRECTION: "; ".join(sorted(set(fits.further(CORRECTION)))),
        TARGET: "; ".join(sorted(set(_targets(fits)))),
        "truth_mcse": truth_mcse,
        "bias_mcse": math.hypot(bias_mcse, truth_mcse),
    }


def _targets(fits: Inference) -> Objects:
    """A plugin does not say whose margin it estimates, so it is taken for the population's."""
    stated = fits.further(TARGET)
    is_open = (stated == "") & (fits.draws.failure == "") & ("truth_mcse" in fits.target)
    return np.where(is_open, Target.POPULATION.value, stated)


def replication_rows(
    manifest: Manifest, number: int, by_method: ByMethod, tests: Sequence[str]
) -> Iterator[ReplicationRow]:
    """For the design with this number: by method, replication and parameter."""
    with_margins = has_margins(manifest)
    for method, draws in by_method:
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


def _rows_of(heading: dict[str, Any], columns: dict[str, AnyArray]) -> Iterator[ReplicationRow]:
    for values in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield cast(ReplicationRow, heading | dict(zip(columns, values, strict=True)))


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


def _count_reasons(failures: Objects) -> str:
    """The commonest reasons first, each with its count."""
    counts = Counter(failures)
    reasons = sorted(counts, key=lambda reason: (-counts[reason], reason))
    listed = [f"{reason} ({counts[reason]})" for reason in reasons[:MAX_REASONS]]
    others = sum(counts[reason] for reason in reasons[MAX_REASONS:])
    if others:
        listed.append(f"others ({others})")
    return "; ".join(listed)
