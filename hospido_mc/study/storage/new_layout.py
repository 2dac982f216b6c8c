"""Giving stored results the `report` section of an edited config, without computing a fit."""

import json
import logging
from pathlib import Path
from typing import Any, Final

from hospido_mc.errors import InputError
from hospido_mc.study.config.methods import FIT_KEYS
from hospido_mc.study.config.study import INFERENCE, NUMBERS, Study
from hospido_mc.study.records import DesignRecord, Manifest
from hospido_mc.study.storage.manifest import describe
from hospido_mc.study.storage.revisions import without_revisions

# A config's other keys are compared as they are written, and these by what they come to.
_COMPARED_BY_MEANING = ("name", "report", "design", "estimators", *NUMBERS, *FIT_KEYS, *INFERENCE)
SUMMARY_KEYS: Final = ("baseline", "successes")  # these change the summary, but no fit


def with_layout(folder: Path, manifest: Manifest, study: Study) -> Manifest:
    """Return a folder's manifest with the study's report, and refuse a study that is another."""
    wanted: Manifest = json.loads(json.dumps(describe(study, None)))  # as it would be stored
    if difference := _difference(manifest, wanted):
        raise InputError(
            f"the config is not that of the results in {folder}: {difference}. `mcsim report` "
            "applies only changes to 'report', 'baseline' and 'successes'. Use `mcsim run` for "
            "others; it computes only the fits that are not stored."
        )
    # Flags of `run` may have replaced these two, so a difference does not show another study.
    for key in ("seed", "replications"):
        if wanted["config"][key] != manifest["config"][key]:
            logging.getLogger(__name__).warning(
                "The config has '%s: %s', but the tables show the stored results, which have %s.",
                key,
                wanted["config"][key],
                manifest["config"][key],
            )
    applied = ("report", *SUMMARY_KEYS)
    config = {key: value for key, value in manifest["config"].items() if key not in applied}
    config |= {key: value for key, value in wanted["config"].items() if key in applied}
    changed = manifest.copy()
    changed["config"], changed["report"] = config, wanted["report"]
    for summary_key in SUMMARY_KEYS:
        if summary_key in wanted:
            changed[summary_key] = wanted[summary_key]
        elif summary_key in changed:
            del changed[summary_key]
    changed["format_version"] = max(manifest["format_version"], wanted["format_version"])
    return changed


def _difference(stored: Manifest, wanted: Manifest) -> str:
    """Say in what the wanted study first differs from the stored one, or return ''."""
    for key in ("design_draws", *INFERENCE):
        if stored.get(key) != wanted.get(key):
            return f"'{key}' differs"
    if len(stored["designs"]) != len(wanted["designs"]):
        return f"its number of designs is {len(wanted['designs'])}, not {len(stored['designs'])}"
    for number, (old, new) in enumerate(zip(stored["designs"], wanted["designs"], strict=True), 1):
        if difference := _of_design(old, new):
            return f"in design {number}, {difference}"
    for key in {**stored["config"], **wanted["config"]}:
        is_changed = stored["config"].get(key) != wanted["config"].get(key)
        if is_changed and key not in _COMPARED_BY_MEANING + SUMMARY_KEYS:
            return f"'{key}' differs"
    return ""


def _of_design(old: DesignRecord, new: DesignRecord) -> str:
    """Say in what a design or its estimators first differ from the stored ones, or return ''."""
    before, after = dict(old["columns"]), dict(new["columns"])
    if "definition" in old and old["key"] != new["key"]:
        before, after = old["definition"] | before, new["definition"] | after
    for key in {**before, **after}:
        if before.get(key, "") != after.get(key, ""):
            return f"{key} is {after.get(key, 'absent')}, not {before.get(key, 'absent')}"
    if _targets(old) != _targets(new):
        return "the parameters that are followed, their true values or their nulls differ"
    if old["key"] != new["key"]:
        return "the data or the model differ"
    old_methods, new_methods = _methods(old), _methods(new)
    old_labels, new_labels = (
        ", ".join(dict.fromkeys(label for label, _ in methods))
        for methods in (old_methods, new_methods)
    )
    if old_labels != new_labels:
        return f"the estimators are {new_labels}, not {old_labels}"
    for label, solver in {**old_methods, **new_methods}:
        if old_methods.get((label, solver)) != new_methods.get((label, solver)):
            return f"{label} has other settings or other code"
    return ""


def _targets(design: DesignRecord) -> list[tuple[Any, ...]]:
    """Return what is followed. A margin's truth is left out, since only a run simulates it."""
    return [
        (t["name"], t["term"], t.get("null"), None if "truth_mcse" in t else t["truth"])
        for t in design["targets"]
    ]


def _methods(design: DesignRecord) -> dict[tuple[str, str], tuple[str, bool]]:
    """Return the settings of the methods that the config lists, by their labels and solvers."""
    return {
        (each["label"], each["solver"]): (without_revisions(each["key"]), each["supplementary"])
        for each in design["methods"]
        if not each.get("imported")
    }
