"""Recomputing a study's fits, and comparing them and its designs with the stored ones."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from hospido_mc.core.arrays import AnyArray, Integers, Mask
from hospido_mc.core.wording import few
from hospido_mc.estimators.method import Method
from hospido_mc.replication.verdict import Verification
from hospido_mc.study.config.study import Study
from hospido_mc.study.draws import TEXTS, Draws
from hospido_mc.study.execution.recheck import ROUNDING, agreeing
from hospido_mc.study.execution.runner import compute
from hospido_mc.study.records import DesignRecord, Manifest, MethodRecord, replications_of
from hospido_mc.study.storage.results import Results, stored_draws
from hospido_mc.study.storage.revisions import describe_changes, revisions_of, stored_key
from hospido_mc.study.storage.store import DrawsKey

# The entries of a manifest that tell how and where the study was run, and not what it is.
_ABOUT_THE_RUN = {
    "format_version", "shard", "code", "checked_codes", "versions", "machine", "checksum",
    "config", "data_files", "until", "power", "imports",
}  # fmt: skip
_ABOUT_A_DESIGNS_RUN = {"key", "replications", "warnings", "methods"}
_ABOUT_A_METHODS_RUN = {"key", "revisions"}


def own_methods(design: DesignRecord) -> list[MethodRecord]:
    """Return the design's methods that mcsim computed, and so without imported estimates."""
    return [method for method in design["methods"] if not method.get("imported")]


def missing_fits(results: Results) -> int:
    """Return how many of the study's own fits the folder lacks."""
    lacking = 0
    for number, design in enumerate(results.manifest["designs"], 1):
        held = {
            each["key"]: len(draws.replication) for each, draws in stored_draws(results, number)
        }
        count = replications_of(results.manifest, design)
        lacking += sum(count - held.get(method["key"], 0) for method in own_methods(design))
    return lacking


def has_same_grid(stored: Manifest, fresh: Manifest) -> bool:
    """Say whether two manifests have as many designs, with the same estimators in each."""

    def grid(manifest: Manifest) -> list[list[tuple[str, str]]]:
        return [
            [(method["label"], method["solver"]) for method in own_methods(design)]
            for design in manifest["designs"]
        ]

    return grid(stored) == grid(fresh)


def manifest_differences(stored: Manifest, fresh: Manifest) -> list[str]:
    """Name what the stored manifest says otherwise than its config, such as a true value."""
    stored, fresh = json.loads(json.dumps([stored, fresh]))
    places = list(_departures(stored, fresh, "", {*_ABOUT_THE_RUN, "designs"}))
    for number, (old, new) in enumerate(zip(stored["designs"], fresh["designs"], strict=True), 1):
        places += _departures(old, new, f"design {number}", _ABOUT_A_DESIGNS_RUN)
        for method, again in zip(own_methods(old), own_methods(new), strict=True):
            place = f"design {number}, {method['label']}"
            places += _departures(method, again, place, _ABOUT_A_METHODS_RUN)
    return [f"manifest.json does not follow from the config, at {place}." for place in places]


def _departures(old: Any, new: Any, place: str, ignored: set[str]) -> Iterator[str]:
    """Yield the places at which `new` differs. It may have keys that older releases lack."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            if key not in ignored:
                inner = f"{place}, {key}" if place else key
                yield from _departures(old[key], new.get(key), inner, set())
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, (first, second) in enumerate(zip(old, new, strict=True), 1):
            yield from _departures(first, second, f"{place} {number}", set())
    elif not _is_close(old, new):
        yield f"{place}: it has {old!r:.60}, and the config gives {new!r:.60}"


def _is_close(old: Any, new: Any) -> bool:
    if not (isinstance(old, float) and isinstance(new, float)):
        return bool(old == new)
    both_missing = math.isnan(old) and math.isnan(new)
    return both_missing or math.isclose(old, new, rel_tol=ROUNDING, abs_tol=1e-12)


def recompute(
    study: Study,
    manifest: Manifest,
    sample: int | None,
    jobs: int | None,
    progress: Callable[[int, int], None] | None,
) -> dict[DrawsKey, Draws]:
    """Compute all the replications, or a sample of each design's, under the manifest's keys."""
    wanted = [_choose(replications_of(manifest, each), sample) for each in manifest["designs"]]
    computed = compute(study, wanted, jobs=jobs, progress=progress)
    return {
        (design["key"], record["key"]): computed[case.design.key, stored_key(case.design, method)]
        for case, design in zip(study.cases, manifest["designs"], strict=True)
        for method, record in zip(case.methods, own_methods(design), strict=True)
    }


def _choose(count: int, sample: int | None) -> Integers:
    """Return the replications to recompute. A sample is unseeded, so no author can foresee it."""
    if sample is None or sample >= count:
        return np.arange(1, count + 1)
    return np.sort(np.random.default_rng().choice(count, sample, replace=False)) + 1


def compare_fits(
    study: Study,
    results: Results,
    again: Mapping[DrawsKey, Draws],
    found: Verification,
    *,
    other_versions: bool,
) -> None:
    """Compare the recomputed fits with the stored ones, and record each method that differs."""
    designs = results.manifest["designs"]
    for number, (case, design) in enumerate(zip(study.cases, designs, strict=True), 1):
        stored = {record["key"]: draws for record, draws in stored_draws(results, number)}
        terms = [target["term"] for target in design["targets"]]
        for method, record in zip(case.methods, own_methods(design), strict=True):
            old, new = stored[record["key"]], again[design["key"], record["key"]]
            old = old.select(np.isin(old.replication, new.replication))
            old, new = old.with_terms_if_unknown(terms), new.with_terms_if_unknown(terms)
            same = _agreeing_in_full(old, new, method)
            found.rounded |= bool((same & ~_identical(old, new)).any())
            if same.all():
                continue
            solver = f" ({record['solver']})" if _has_solvers(design, record) else ""
            sentence = f"design {number}, {method.label}{solver}, {_describe(old, new, ~same)}"
            revised = describe_changes(
                record.get("revisions", {}), revisions_of(case.design, method)
            )
            if revised:
                found.version_differences.append(f"{sentence} Revised: {'; '.join(revised)}.")
            else:
                (found.version_differences if other_versions else found.differences).append(
                    sentence
                )


def _has_solvers(design: DesignRecord, record: MethodRecord) -> bool:
    return sum(method["label"] == record["label"] for method in design["methods"]) > 1


def _agreeing_in_full(old: Draws, new: Draws, method: Method) -> Mask:
    """Say for each replication whether its numbers agree up to rounding, and its texts exactly."""
    same = agreeing(old, new, method) & (old.failure == new.failure)
    if old.terms == new.terms:
        same_texts = old.computed == new.computed
        for name in TEXTS:
            same_texts &= (old.get(name) == new.get(name)).all(axis=1)
        same &= same_texts | (old.failure != "")
    return same


def _numbers(old: Draws, new: Draws) -> dict[str, tuple[AnyArray, AnyArray]]:
    """Return the stored and the recomputed values of each kind of number, by its name."""
    further = sorted({*old.further, *new.further} - {*TEXTS})
    return {
        "estimate": (old.estimate, new.estimate),
        "standard error": (old.std_error, new.std_error),
        **{name: (old.get(name), new.get(name)) for name in further},
    }


def _identical(old: Draws, new: Draws) -> Mask:
    """Say for each replication whether its numbers are the same to the last bit."""
    failed = old.failure != ""
    if old.terms != new.terms:
        return failed
    equal = [np.isclose(*pair, 0, 0, equal_nan=True) for pair in _numbers(old, new).values()]
    return failed | np.all(equal, axis=(0, 2))


def _describe(old: Draws, new: Draws, differs: Mask) -> str:
    """Say which replications differ, and how the first of them does."""
    numbers = [str(number) for number in old.replication[differs]]
    which = f"replication{'s' if len(numbers) > 1 else ''} {few(numbers)}"
    row = int(np.argmax(differs))
    return f"{which}. In replication {numbers[0]}, {_how_it_differs(old, new, row)}."


def _how_it_differs(old: Draws, new: Draws, row: int) -> str:
    if old.failure[row] != new.failure[row]:
        then, now = (
            f"fails ({d.failure[row]})" if d.failure[row] else "succeeds" for d in (old, new)
        )
        return f"the stored fit {then}, and the recomputed one {now}"
    if old.terms != new.terms:
        return f"the stored terms are {few(old.terms)}, and the recomputed ones {few(new.terms)}"
    for name, (stored, recomputed) in _numbers(old, new).items():
        for term, then, now in zip(old.terms, stored[row], recomputed[row], strict=True):
            if not _is_close(float(then), float(now)):
                return f"the {name} of {term} is stored as {then:.9g} and recomputed as {now:.9g}"
    return "the estimates were computed in another way"
