"""Taking over a result folder without mixing results or touching the user's files."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from hospido_mc.core.digests import digest
from hospido_mc.errors import InputError
from hospido_mc.io.writers import remove, unfinished_name
from hospido_mc.study.records import Manifest, replications_of
from hospido_mc.study.storage import store
from hospido_mc.study.storage.imported import is_imported
from hospido_mc.study.storage.manifest import read_manifest, write_manifest
from hospido_mc.study.storage.origin import describe_difference, streams_of
from hospido_mc.study.storage.outputs import RECORDS, TABLES, Outputs, is_output
from hospido_mc.study.storage.revisions import (
    by_design_and_method,
    changes_between,
    without_revisions,
)

REMEDY = "Choose another --out, or add --fresh to discard them."


def check_folder(
    folder: Path, manifest: Manifest, pieces: Sequence[store.Piece], *, fresh: bool
) -> None:
    """Refuse a folder that this study cannot use. `pieces` are the folder's; nothing changes."""
    earlier, outputs = _earlier_manifest(folder), Outputs.read(folder)
    outputs.check_free([*TABLES, "replications/piece.npz"])
    if fresh:
        for path in store.piece_paths(folder):
            if path.is_symlink():
                raise InputError(f"mcsim did not make the link {path}. Remove it yourself.")
        return
    only_tables = not pieces and bool(set(TABLES) & set(outputs.names))
    if only_tables and not _same_fits(earlier, manifest):
        raise InputError(
            f"{folder} holds tables from other settings or code, without the replications "
            f"behind them. {REMEDY}"
        )
    if pieces and earlier and earlier["name"] != manifest["name"]:
        raise InputError(f"{folder} holds results of the study '{earlier['name']}'. {REMEDY}")
    for piece in pieces:
        if difference := describe_difference(piece.origin, manifest):
            raise InputError(f"{folder} holds results {difference}. {REMEDY}")


def take_over(
    folder: Path, manifest: Manifest, pieces: Sequence[store.Piece], *, fresh: bool
) -> None:
    """Make a folder that has passed `check_folder` this study's."""
    earlier, outputs = _earlier_manifest(folder), Outputs.read(folder)
    if earlier and pieces:
        _say_what_is_revised(earlier, manifest)
    _warn_of_left_out(folder, manifest, pieces)
    # Old tables go first, or an interrupted run would leave them beside a new manifest.
    still_true = not fresh and earlier and _shown(earlier) == _shown(manifest)
    outputs.update({}, obsolete=[] if still_true else outputs.names)
    read = {piece.path for piece in pieces}
    for path in store.piece_paths(folder):
        if path not in read and not path.is_symlink():  # discarded, or damaged
            remove(path)
    remove_leftovers(folder)
    write_manifest(folder, manifest)


def remove_leftovers(folder: Path) -> None:
    """Remove the unfinished files that a killed mcsim was writing."""
    for place in ("", "figures/", "tables/", "replications/"):
        for path in (folder / place).glob(".*.partial"):
            name = place + unfinished_name(path)
            ours = name in ("manifest.json", *RECORDS) or is_output(name) or store.is_piece(name)
            if ours and path.is_file() and not path.is_symlink():
                remove(path)


def contents(manifest: Manifest) -> tuple[int, list[tuple[str, list[str]]]]:
    """Return the number of a study's replications, and the keys of its designs and methods."""
    keys = [
        (design["key"], [method["key"] for method in design["methods"]])
        for design in manifest["designs"]
    ]
    return manifest["replications"], keys


def _same_fits(earlier: Manifest | None, manifest: Manifest) -> bool:
    if earlier is None or contents(earlier) != contents(manifest):
        return False
    if earlier.get("until") != manifest.get("until"):
        return False
    return describe_difference(earlier, manifest) is None


def _earlier_manifest(folder: Path) -> Manifest | None:
    """Read the folder's manifest, if it has one. Any other file of that name is refused."""
    path = folder / "manifest.json"
    if not os.path.lexists(path):
        return None
    if path.is_symlink() or not path.is_file():
        raise InputError(f"mcsim did not write {path}. Move or rename it, or use another folder.")
    return read_manifest(folder)


def _shown(manifest: Manifest) -> str:
    """Return a checksum of everything in a manifest that the tables and figures depend on."""
    designs = []
    for design in manifest["designs"]:
        methods = [(method["label"], method["supplementary"]) for method in design["methods"]]
        count = replications_of(manifest, design)
        designs.append((design["columns"], design["targets"], methods, count))
    origin = manifest["seed"], manifest["design_draws"], streams_of(manifest)
    report = {**manifest["report"], "figures": None}
    report |= {"until": manifest.get("until"), "power": manifest.get("power")}
    levels = manifest.get("level"), manifest.get("test_levels")
    compared = manifest.get("baseline"), manifest.get("successes")
    return digest([manifest["name"], levels, compared, origin, contents(manifest), designs, report])


def _say_what_is_revised(earlier: Manifest, manifest: Manifest) -> None:
    if changes := changes_between(earlier, manifest):
        logging.getLogger(__name__).info(
            "Revised since the results were stored: %s. The results that depend on this are "
            "computed anew.",
            "; ".join(changes),
        )


def _warn_of_left_out(folder: Path, manifest: Manifest, pieces: Sequence[store.Piece]) -> None:
    asked = by_design_and_method(manifest)
    if any(
        (piece.design, without_revisions(method)) not in asked
        or draws.replication[-1] > manifest["replications"]
        for piece in pieces
        if not is_imported(piece)  # those have a warning of their own
        for method, draws in piece.draws.items()
    ):
        logging.getLogger(__name__).warning(
            "%s also holds designs, estimators or replications that this run does not ask for. "
            "They stay stored, but the tables will leave them out.",
            folder,
        )
