"""The summary, tables, figures and page in a result folder, and the record of which are ours.

A file is ours if the record lists its checksum, so one that the user has edited or replaced is
the user's. A checksum is recorded before its file is written, so a crash leaves no stranger.

A result folder without a record, as release 1.0.0 wrote them, gives no proof either way. Files
that look like ours are *presumed* to be: they make way for new ones, but are kept in superseded/.
"""

import functools
import hashlib
import itertools
import json
import logging
import os
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from hospido_mc import papers
from hospido_mc.core.table_names import is_table_file
from hospido_mc.errors import InputError, McsimError
from hospido_mc.io.ledger import check_not_input
from hospido_mc.io.writers import patiently, remove, replacing, write_text
from hospido_mc.study.figure_names import FigureName
from hospido_mc.study.storage.manifest import manifest_if_any
from hospido_mc.study.storage.store import piece_paths

# The hidden copy stays out of version control. When a checkout puts back an older record, it
# still vouches for the files that are not under version control, such as report.html.
RECORDS = ("mcsim-files.json", ".mcsim-files.json")
SUPERSEDED = "superseded"
TABLES = ("summary.csv", "tables.txt", "tables.md", "tables.tex", "report.html")
COMPARISONS = ("comparison.csv", "comparison.txt", "comparison.md", "comparison.tex")
DESCRIPTIONS = ("design.txt", "design.tex")
POWER_ANSWERS = "power.csv"
FIGURE_FORMATS = ("pdf", "png")
_PNG_AT_170_DPI = b"pHYs\x00\x00\x1a%"


def figure_files(name: str) -> list[str]:
    """Return the names of a figure's files in each format, relative to the result folder."""
    return [f"figures/{name}.{suffix}" for suffix in FIGURE_FORMATS]


_FIGURE_NAMES = [figure.page(number) for figure in FigureName for number in range(1, 10)]
_FIGURE_NAMES += [name for each in papers.EXHIBIT_FIGURES.values() for name in each]
_FIGURES = {file for name in _FIGURE_NAMES for file in figure_files(name)}


def is_output(name: str) -> bool:
    """Say whether a report can have a file of this name, which is relative to the folder."""
    fixed_names = (*TABLES, *DESCRIPTIONS, *COMPARISONS, POWER_ANSWERS)
    return name in fixed_names or name in _FIGURES or is_table_file(name)


@dataclass
class Outputs:
    """A folder's report files. Whoever changes them holds the folder's lock."""

    folder: Path
    written: dict[str, str] = field(default_factory=dict)  # checksums of our files, by name
    presumed: dict[str, str] = field(default_factory=dict)
    edited: set[str] = field(default_factory=set)  # recorded, but now with other contents

    @classmethod
    def read(cls, folder: Path) -> "Outputs":
        """Find out which of the folder's files are ours. This changes nothing."""
        outputs = cls(folder)
        records = [_read_record(folder / n) for n in RECORDS if os.path.lexists(folder / n)]
        if not records:
            outputs.presumed = _presume(folder)
        for record in records:
            for name, checksums in record["written"].items():
                found = _checksum_of_file(folder / name)
                if found in checksums:
                    outputs.written[name] = found
                else:
                    outputs.edited.add(name)
            for name, checksums in record["presumed"].items():
                found = _checksum_of_file(folder / name)
                if found in checksums:
                    outputs.presumed[name] = found
        return outputs

    @property
    def names(self) -> list[str]:
        """Return the names of the files that mcsim may replace or remove."""
        return sorted(self.written | self.presumed)

    def check_free(self, names: Iterable[str]) -> None:
        """Refuse if writing these files would replace anything that is not ours."""
        clashes = []
        for name in names:
            path = self.folder / name
            check_not_input(path)
            if os.path.lexists(path.parent) and not path.parent.is_dir():
                clashes.append(f"{path.parent.name} (not a folder)")
            elif os.path.lexists(path) and name not in self.names:
                clashes.append(f"{name} (changed since)" if name in self.edited else name)
        if clashes:
            raise InputError(
                f"{self.folder} has files that mcsim did not write, or that were changed since, "
                f"where its own must go: {', '.join(dict.fromkeys(clashes))}. Nothing was "
                "touched. Move or rename them, or use another folder."
            )

    def update(self, files: Mapping[str, bytes], obsolete: Iterable[str] = ()) -> None:
        """Write `files`, and remove those of the `obsolete` ones that are ours."""
        self.check_free(files)
        coming = {name: checksum(name, content) for name, content in files.items()}
        going = [name for name in obsolete if name in self.names and name not in files]
        self._save(coming)
        unproven = [name for name in (*going, *files) if name in self.presumed]
        self._set_aside([name for name in unproven if self.presumed[name] != coming.get(name)])
        for name in going:
            remove(self.folder / name)
            self.written.pop(name, None)
        for name, content in files.items():
            with replacing(self.folder / name) as file:
                file.write(content)
            self.written[name] = coming[name]
            self.presumed.pop(name, None)
        self._save({})

    def _set_aside(self, names: list[str]) -> None:
        if not names:
            return
        numbered = (f"{SUPERSEDED}-{number}" for number in itertools.count(2))
        places = (self.folder / name for name in itertools.chain([SUPERSEDED], numbered))
        place = next(path for path in places if not os.path.lexists(path))
        logging.getLogger(__name__).info(
            "%s had no record of its files, so the earlier tables and figures move to %s. "
            "Delete that folder unless you had edited them.",
            self.folder,
            place,
        )
        for name in names:
            try:
                (place / name).parent.mkdir(parents=True, exist_ok=True)
                patiently(functools.partial(shutil.move, self.folder / name, place / name))
            except OSError as error:
                raise McsimError(
                    f"cannot move {self.folder / name}: {error.strerror}. Close any program that "
                    "has it open, check its permissions, and run the same command again."
                ) from None
            del self.presumed[name]

    def _save(self, coming: Mapping[str, str]) -> None:
        """Record the files that are there, and those about to be."""
        written = {
            name: sorted({each[name] for each in (self.written, coming) if name in each})
            for name in {*self.written, *coming}
        }
        presumed = {name: [value] for name, value in self.presumed.items()}
        text = json.dumps({"written": written, "presumed": presumed}, indent=1, sort_keys=True)
        for name in RECORDS:
            write_text(self.folder / name, text + "\n")


def checksum(name: str, content: bytes) -> str:
    """Return a file's checksum. Line ends do not count in text, since git may change them."""
    if not name.endswith((".png", ".pdf")):
        content = content.replace(b"\r\n", b"\n")
    return hashlib.sha256(content).hexdigest()[:32]


def _content(path: Path) -> bytes | None:
    """Read an ordinary file, or return None for anything else, since mcsim makes no links."""
    try:
        return path.read_bytes() if path.is_file() and not path.is_symlink() else None
    except OSError as error:
        raise McsimError(f"cannot read {path}: {error.strerror}.") from None


def _checksum_of_file(path: Path) -> str:
    content = _content(path)
    return "" if content is None else checksum(path.name, content)


def _read_record(path: Path) -> dict[str, dict[str, set[str]]]:
    """Read the record of mcsim's files. Names that no report has are ignored, for safety."""
    try:
        record = json.loads(_content(path) or b"")
        return {
            kind: {name: set(sums) - {""} for name, sums in record[kind].items() if is_output(name)}
            for kind in ("written", "presumed")
        }
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path} is damaged or not mcsim's. Move it away and run the same command again."
        ) from None


def _presume(folder: Path) -> dict[str, str]:
    """Return the files that an earlier release could have written here, with their checksums."""
    manifest, names = manifest_if_any(folder), list(TABLES)
    if not manifest and not piece_paths(folder):
        return {}
    if manifest and manifest["report"]["published"]:
        names += COMPARISONS
    for path in folder.glob("figures/*"):
        if is_output(f"figures/{path.name}") and _looks_like_our_figure(_content(path) or b""):
            names.append(f"figures/{path.name}")
    checksums = {name: _checksum_of_file(folder / name) for name in names}
    return {name: found for name, found in checksums.items() if found}


def _looks_like_our_figure(content: bytes) -> bool:
    """Say whether matplotlib made this file as we ask: an undated PDF, or a PNG at 170 dpi."""
    if content.startswith(b"%PDF"):
        return b"Matplotlib" in content and b"/CreationDate" not in content
    return b"Matplotlib" in content and _PNG_AT_170_DPI in content
