"""Sentences on how a table's figures came about, from what the manifest says of its designs.

Each function takes the table's rows, which need only the columns `design` and `estimator`.
"""

from collections.abc import Collection, Sequence

from hospido_mc.core.wording import in_words
from hospido_mc.report import samples
from hospido_mc.report.rows import design_keys, distinct, group_by, phrase, varying
from hospido_mc.study.records import Manifest, Row
from hospido_mc.study.successes import COMMON_SUCCESSES
from hospido_mc.study.summary import counts_design_draws, has_fixed_draws, is_exception

FEW_DRAWS = 20  # with fewer, a clustered standard error is itself uncertain by over 15%


def about_designs(manifest: Manifest, rows: Sequence[Row]) -> str:
    """Return what a reader must know of how one table's figures came about.

    The sentences say what was drawn once and which bandwidths were used, and give each warning
    once. Each ends in a space.
    """
    sentences = _about_draws(manifest, rows) + _about_bandwidths(manifest, rows)
    sentences += _about_samples(manifest, rows)
    warnings = _stored_warnings(manifest, rows) + failure_warnings(manifest, rows)
    sentences += [f"Warning: {warning}" for warning in warnings]
    return "".join(f"{sentence} " for sentence in sentences)


def _about_draws(manifest: Manifest, rows: Sequence[Row]) -> list[str]:
    """Say what the replications share, and what that means for the Monte Carlo errors."""
    designs = {number: manifest["designs"][number - 1] for number in distinct(rows, "design")}
    fixed = {number: design for number, design in designs.items() if has_fixed_draws(design)}
    if not fixed:
        return []
    names = list(
        dict.fromkeys(n for design in fixed.values() for n in design.get("drawn_once", ()))
    )
    subject = "the regressors and effects were"
    if names:
        verb = "was" if len(names) == 1 else "were"
        subject = f"among the regressors and effects, {in_words(names)} {verb}"
    count = min(manifest["design_draws"], manifest["replications"])
    if count > 1:
        text = f"{subject} drawn {count:,} times, and the replications take these draws in turn. "
        if all(map(counts_design_draws, fixed.values())):
            text += "The Monte Carlo errors are clustered by draw"
            text += ", and are rough with so few." if count < FEW_DRAWS else "."
        else:
            text += (
                "The Monte Carlo errors are conditional on these draws; run the config again to "
                "cluster them by draw."
            )
    else:
        text = (
            f"{subject} drawn once, so the figures and their Monte Carlo errors are conditional on "
            "that draw; 'design_draws' or 'redraw: all' averages over draws."
        )
    text = _in_designs(manifest, fixed, rows) + text
    return [text[0].upper() + text[1:]]


def _about_samples(manifest: Manifest, rows: Sequence[Row]) -> list[str]:
    """Say which replications the lines rest on, unless all rest on nearly the same ones."""
    if not rows or "successes" not in rows[0]:
        return []
    sentences = [samples.about_common_successes(rows), samples.about_missing_intervals(rows)]
    if numbers := samples.designs_with_different_samples(rows):
        affected = [row for row in rows if row["design"] in numbers]
        text = _in_designs(manifest, numbers, rows) + samples.about_different_samples(affected)
        sentences.append(text[0].upper() + text[1:])
    return list(filter(None, sentences))


def _about_bandwidths(manifest: Manifest, rows: Sequence[Row]) -> list[str]:
    """Say which bandwidth each estimator used, as in 'The bandwidth is 1 for AH and FV.'"""
    designs_with: dict[tuple[int, str], list[int]] = {}  # by bandwidth and estimator
    shown = group_by(rows, ["design", "estimator"])
    for number in distinct(rows, "design"):
        for method in manifest["designs"][number - 1]["methods"]:
            if "bandwidth" in method and (number, method["label"]) in shown:
                designs_with.setdefault((method["bandwidth"], method["label"]), []).append(number)
    labels: dict[tuple[int, str], list[str]] = {}  # by bandwidth and where it holds
    for (bandwidth, label), numbers in designs_with.items():
        own = [row for row in rows if row["estimator"] == label]
        labels.setdefault((bandwidth, _which(manifest, numbers, own)), []).append(label)
    parts = [
        f"{bandwidth} for {in_words(names)}" + (f" in {which}" if which else "")
        for (bandwidth, which), names in labels.items()
    ]
    return [f"The bandwidth is {'; '.join(parts)}."] if parts else []


def _stored_warnings(manifest: Manifest, rows: Sequence[Row]) -> list[str]:
    """Return each warning about the designs once, naming them unless it is about all."""
    designs_with: dict[str, list[int]] = {}
    for number in distinct(rows, "design"):
        for warning in manifest["designs"][number - 1].get("warnings", ()):
            designs_with.setdefault(warning, []).append(number)
    return [_in_designs(manifest, numbers, rows) + text for text, numbers in designs_with.items()]


def failure_warnings(manifest: Manifest, rows: Sequence[Row]) -> list[str]:
    """Return warnings of estimators that never succeed, and of exceptions within mcsim."""
    warnings = _about_total_failures(manifest, rows) + _about_no_common_success(manifest, rows)
    return warnings + _about_exceptions(rows)


def _about_no_common_success(manifest: Manifest, rows: Sequence[Row]) -> list[str]:
    """Warn of designs whose statistics are all missing, since they have no common successes."""
    empty = distinct([row for row in rows if row.get(COMMON_SUCCESSES) == 0], "design")
    if not empty:
        return []
    return [
        f"{_in_designs(manifest, empty, rows)}there is no replication in which all the estimators "
        "succeed, so 'successes: common' leaves no figures. Remove that key, or the estimator "
        "that fails most."
    ]


def _about_exceptions(rows: Sequence[Row]) -> list[str]:
    """Warn of replications that an unforeseen exception ended, however few they are."""
    struck = [row for row in rows if is_exception(row.get("failure_reasons", ""))]
    if not struck:
        return []
    return [
        f"some replications of {in_words(distinct(struck, 'estimator'))} ended in an exception, "
        "which is a fault in mcsim, and are counted as failed. Please report it: 'mcsim export' "
        "lists those replications, and 'mcsim replay' prints the traceback of one."
    ]


def _about_total_failures(manifest: Manifest, rows: Sequence[Row]) -> list[str]:
    """Return a warning for each estimator that failed in every replication of some design."""
    warnings = []
    for (label,), own in group_by(rows, ["estimator"]).items():
        failed = [row for row in own if row.get("successes") == 0]
        if not failed:
            continue
        name = label
        solvers = distinct(failed, "solver")
        if solvers != distinct(own, "solver"):
            name += f" with the solver {in_words(solvers)}"
        which, first = _which(manifest, distinct(failed, "design"), own), failed[0]
        warnings.append(
            f"{name} failed in every replication{f' of {which}' if which else ''}, so it has no "
            f"figures. The reasons include {first['failure_reasons'].rstrip('.')}. Run 'mcsim "
            f"replay' with --design {first['design']} to see one such fit, with any traceback."
        )
    return warnings


def _in_designs(manifest: Manifest, numbers: Collection[int], rows: Sequence[Row]) -> str:
    """Return an opening such as 'in the designs with T = 6, ', or none for all of the rows'."""
    which = _which(manifest, numbers, rows)
    return f"in {which}, " if which else ""


def _which(manifest: Manifest, numbers: Collection[int], rows: Sequence[Row]) -> str:
    """Name some of the rows' designs by as few keys as tell them apart, or return '' for all."""
    columns = {n: manifest["designs"][n - 1]["columns"] for n in distinct(rows, "design")}
    chosen = [each for number, each in columns.items() if number in numbers]
    others = [each for number, each in columns.items() if number not in numbers]
    if not others:
        return ""
    keys = varying(list(columns.values()), design_keys(manifest))
    for key in keys:
        if not set(distinct(chosen, key)) & {"", *distinct(others, key)}:
            keys = [key]
            break
    phrases = list(dict.fromkeys(phrase(each, keys) for each in chosen))
    if set(phrases) & {"", *(phrase(each, keys) for each in others)}:
        phrases = [f"number {number}" for number in dict.fromkeys(numbers)]
    noun = "design" if len(chosen) == 1 else "designs"
    return f"the {noun} {in_words([f'({each})' for each in phrases])}"
