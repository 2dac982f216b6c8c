"""A record of the files that one command reads and writes, so that no output replaces one.

Whatever reads a user's file calls `note_input`, and every write or removal passes
`check_not_input`. Outside `keeping_ledger`, nothing is remembered and nothing is refused.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from hospido_mc.errors import InputError
from hospido_mc.io.paths import is_same_file


@dataclass
class _Ledger:
    inputs: set[Path] = field(default_factory=set)
    outputs: list[Path] = field(default_factory=list)
    removed: dict[Path, os.stat_result] = field(default_factory=dict)


_CURRENT: ContextVar[_Ledger] = ContextVar("ledger")
_ALLOWED: ContextVar[tuple[Path, ...]] = ContextVar("allowed", default=())


def _ledger() -> _Ledger:
    return _CURRENT.get(_Ledger())


@contextmanager
def keeping_ledger() -> Iterator[None]:
    """Keep one record of files for the enclosed code. A nested use shares the outer record."""
    token = _CURRENT.set(_ledger())
    try:
        yield
    finally:
        _CURRENT.reset(token)


@contextmanager
def reading_only_in(*folders: Path) -> Iterator[None]:
    """Refuse any input outside these folders, while the enclosed code reads a stranger's config."""
    token = _ALLOWED.set(tuple(Path(os.path.realpath(folder)) for folder in folders))
    try:
        yield
    finally:
        _ALLOWED.reset(token)


def note_input(path: Path) -> None:
    """Record that the command reads this file, and refuse if it is also to be written."""
    allowed = _ALLOWED.get()
    if allowed and not any(map(Path(os.path.realpath(path)).is_relative_to, allowed)):
        raise InputError(f"the file {path.name} lies outside the package, so it is not read.")
    if not os.path.isfile(path):
        return
    _ledger().inputs.add(path)
    for output in _ledger().outputs:
        check_not_input(output)


def note_output(path: Path) -> None:
    """Record that the command will write this file, and refuse if it has another use."""
    check_not_input(path)
    for other in _ledger().outputs:
        if is_same_file(path, other):
            which = f"{path} is named twice" if path == other else f"{other} is also {path}"
            raise InputError(f"{which}, but two outputs need different files. Rename one.")
    _ledger().outputs.append(path)


def check_not_input(path: Path) -> None:
    """Refuse to change a file that the command reads, under whichever name."""
    for source in _ledger().inputs:
        if is_same_file(path, source):
            which = "an input" if path == source else f"the same file as {source}, an input"
            raise InputError(
                f"{path} is {which} of this command, so it is never overwritten. "
                "Choose another name for the output."
            )


def note_removal(path: Path) -> None:
    """Record the permissions of a file that is about to be removed, in case it is written again."""
    check_not_input(path)
    with suppress(OSError):
        _ledger().removed[path] = path.stat()


def earlier_status(path: Path) -> os.stat_result | None:
    """Return the status of the file at this path, or of the one that the command removed there."""
    try:
        return path.stat()
    except FileNotFoundError:
        return _ledger().removed.get(path)
