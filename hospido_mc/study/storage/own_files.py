"""Keeping a command's output file off the files that a result folder consists of."""

import os
from pathlib import Path

from hospido_mc.errors import InputError
from hospido_mc.study.storage import store
from hospido_mc.study.storage.lock import LOCK, MARKER, OLD_LOCK
from hospido_mc.study.storage.manifest import manifest_if_any
from hospido_mc.study.storage.outputs import DESCRIPTIONS, RECORDS, TABLES, Outputs, is_output

_IN_EVERY_FOLDER = ("manifest.json", LOCK, OLD_LOCK, MARKER, *RECORDS, *TABLES, *DESCRIPTIONS)


def check_not_stored(path: Path) -> None:
    """Refuse a path that is, or is a link to, one of a result folder's own files."""
    for target in (Path(os.path.abspath(path)), Path(os.path.realpath(path))):
        # A folder's files lie in it, or in its figures/ or replications/.
        for folder in (target.parent, target.parent.parent):
            if _belongs_to(folder, target):
                raise InputError(
                    f"{path} is one of the files of the result folder {folder}, so it is not "
                    "overwritten, even with --force. Choose another name."
                )


def _belongs_to(folder: Path, target: Path) -> bool:
    manifest = manifest_if_any(folder)
    has_record = any(os.path.lexists(folder / name) for name in RECORDS)
    if not (manifest or has_record or store.piece_paths(folder)):
        return False
    name = target.relative_to(folder).as_posix().lower()  # macOS and Windows ignore letter case
    if name in _IN_EVERY_FOLDER or store.is_piece(name):
        return True
    if is_output(name):
        return name in Outputs.read(folder).names
    data_files = manifest.get("data_files", {}) if manifest else {}
    return os.path.isfile(target) and name in [Path(each).name.lower() for each in data_files]
