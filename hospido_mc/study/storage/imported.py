"""Keeping estimates that were made elsewhere with the data that they were made on.

They are stored as pieces, like any method's. The manifest lists them under `imports`, each with the
key of its design, and repeats those that belong to today's designs among the designs' methods.
"""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

from hospido_mc.core.wording import in_words
from hospido_mc.errors import InputError
from hospido_mc.study.records import (
    DesignRecord,
    ImportRecord,
    Manifest,
    MethodRecord,
    replications_of,
)
from hospido_mc.study.storage import store
from hospido_mc.study.storage.data_ids import data_revisions
from hospido_mc.study.storage.manifest import manifest_if_any

KEY_PREFIX = "imported-"  # of the key under which such estimates are stored


def is_imported(piece: store.Piece) -> bool:
    """Say whether a piece holds estimates that were made elsewhere."""
    return any(key.startswith(KEY_PREFIX) for key in piece.draws)


def without_imports(manifest: Manifest) -> Manifest:
    """Return a copy of the manifest with only the methods that mcsim computes."""
    own = manifest.copy()
    own.pop("imports", None)
    own["designs"] = [
        design | {"methods": [each for each in design["methods"] if not each.get("imported")]}
        for design in manifest["designs"]
    ]
    return own


def with_imports(manifest: Manifest, records: Sequence[ImportRecord]) -> Manifest:
    """Return a copy of the manifest with these imports, each among the methods of its design."""
    manifest = without_imports(manifest)
    if records:
        manifest["imports"] = list(records)
    for number, design in enumerate(manifest["designs"], 1):
        own_labels = {method["label"] for method in design["methods"]}
        by_label: dict[str, ImportRecord] = {}
        for record in records:
            # Two designs of a study can have the same data, and each then keeps its own estimates.
            is_first_choice = record["label"] not in by_label or record["number"] == number
            if belongs_to(record, design) and is_first_choice:
                by_label[record["label"]] = record
        for label, record in by_label.items():
            if label in own_labels:
                raise InputError(
                    f"'{label}' is the label of an estimator in the config and of the estimates "
                    f"imported from {record['file']}. Give one of them another label."
                )
            design["methods"].append(_as_method(record))
    return manifest


def belongs_to(record: ImportRecord, design: DesignRecord) -> bool:
    """Say whether the estimates were made on the data of this design."""
    return record["design"] == design["key"] and record["revisions"] == data_revisions(design)


def _as_method(record: ImportRecord) -> MethodRecord:
    return {
        "key": record["key"],
        "label": record["label"],
        "name": "imported",
        "solver": "none",
        "options": {},
        "vcov": None,
        "estimand": "conditional",
        "supplementary": False,
        "imported": True,
    }


def carried_imports(
    manifest: Manifest, folders: Sequence[Path], pieces: Sequence[store.Piece], *, fresh: bool
) -> list[ImportRecord]:
    """Return the imports that a study takes over from these folders, and warn of any left out.

    `manifest` is the study's new one, and `pieces` are those that it will hold, all of its seed.
    """
    records = _imports_of(folders)
    if fresh:
        _warn(records, "are discarded, as --fresh asks. Import them again if they still apply.")
        return []
    held = {(piece.design, key) for piece in pieces for key in piece.draws}
    lost = [each for each in records if (each["design"], each["key"]) not in held]
    _warn(lost, "are no longer in the folder. Import them again.")
    records = [each for each in records if each not in lost]
    _warn(
        [each for each in records if not any(belongs_to(each, d) for d in manifest["designs"])],
        "belong to designs that have changed or left the study, or whose simulation has been "
        "revised. Those stay stored, but the tables will leave them out.",
    )
    return records


def warn_of_short_imports(manifest: Manifest) -> None:
    """Warn of imported estimates whose design has gained replications since."""
    short = [
        record
        for record in manifest.get("imports", ())
        for design in manifest["designs"]
        if belongs_to(record, design) and record["replications"] < replications_of(manifest, design)
    ]
    _warn(
        short,
        "cover fewer replications than the study now has. Write the data again with "
        "`mcsim simulate --all`, and import all the estimates with --force.",
    )


def _imports_of(folders: Sequence[Path]) -> list[ImportRecord]:
    """Return the folders' imports, each once, and refuse two that claim the same place."""
    found: dict[tuple[str, str, int], ImportRecord] = {}
    for folder in folders:
        manifest = manifest_if_any(folder)
        for record in manifest.get("imports", ()) if manifest else ():
            first = found.setdefault((record["label"], record["design"], record["number"]), record)
            if first["key"] != record["key"]:
                raise InputError(
                    f"{folder} and another of the folders hold different imported estimates "
                    f"under the label '{record['label']}'. Remove one with `mcsim import --remove`."
                )
    return list(found.values())


def _warn(records: Iterable[ImportRecord], what_happens: str) -> None:
    names = list(dict.fromkeys(f"{each['label']} (from {each['file']})" for each in records))
    if names:
        logging.getLogger(__name__).warning(
            "The estimates imported as %s %s", in_words(names), what_happens
        )
