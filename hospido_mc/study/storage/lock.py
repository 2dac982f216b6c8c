"""Keeping a second mcsim out of a result folder."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from hospido_mc.errors import InputError, McsimError

LOCK = ".lock"
MARKER = ".mcsim-in-use"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Sole use of the folder.

    The system frees its own lock if the holder is killed. Where the file system has no locks, a
    marker file stands in, and that can outlive its holder.
    """
    lock: filelock.BaseFileLock
    remedy = "Wait for it, or choose another --out."
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if _has_locks(folder):
            _check_unused(folder / LOCK)
            lock = filelock.FileLock(folder / LOCK)
        else:
            lock = filelock.SoftFileLock(folder / MARKER)
            remedy += f" If it was killed, delete {folder / MARKER}: this file system has no locks."
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise McsimError(f"another mcsim is working in {folder}. {remedy}") from None
    except OSError as error:
        raise InputError(f"cannot use {folder} for results: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Some network and cluster file systems are mounted without them."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _check_unused(path: Path) -> None:
    """Locking may empty or delete the file, and ours is always empty."""
    if path.is_symlink() or path.is_dir() or (path.exists() and path.stat().st_size):
        raise InputError(
            f"mcsim did not write {path}, and needs that name for its lock. "
            "Move or rename it, or use another folder."
        )
