"""Keeping a second mcsim out of a result folder."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from hospido_mc.errors import InputError, McsimError

LOCK = ".mcsim-lock"
OLD_LOCK = ".lock"  # the only one that releases up to 1.1.0 look at; OneDrive forbids the name
MARKER = ".mcsim-in-use"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Give sole use of the folder, and leave no file behind.

    The system frees its own lock if the holder is killed. Where the file system has no locks, a
    marker file stands in, and that can outlive its holder.
    """
    remedy = "Wait for it, or choose another --out."
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if _has_locks(folder):
                held.enter_context(_holding(folder / LOCK))
                _keep_out_old_releases(folder, held)
            else:
                marker = folder / MARKER
                remedy += f" If it was killed, delete {marker}: this file system has no locks."
                held.enter_context(filelock.SoftFileLock(marker, timeout=0))
        except filelock.Timeout:
            raise McsimError(f"another mcsim is working in {folder}. {remedy}") from None
        except OSError as error:
            raise InputError(f"cannot use {folder} for results: {error.strerror}.") from None
        yield


@contextmanager
def _holding(path: Path) -> Iterator[None]:
    _check_unused(path)
    with filelock.FileLock(path, timeout=0):
        try:
            yield
        finally:
            # Once the lock is released, the file may be another run's. Windows cannot delete an
            # open file, so there filelock does it.
            with suppress(OSError):
                path.unlink()


def _keep_out_old_releases(folder: Path, held: ExitStack) -> None:
    """Take their lock too, unless its name is forbidden here and none of them has made it."""
    in_onedrive = any(part.lower().startswith("onedrive") for part in folder.resolve().parts)
    if (folder / OLD_LOCK).exists():
        held.enter_context(_holding(folder / OLD_LOCK))
    elif not in_onedrive:
        try:
            held.enter_context(_holding(folder / OLD_LOCK))
        except filelock.Timeout:
            raise
        except OSError:
            pass  # the file system refuses the name, so those releases cannot work here at all


def _has_locks(folder: Path) -> bool:
    """Say whether the folder's file system has locks. Some network file systems have none."""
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
    """Refuse a file with content under the lock's name, since locking may empty or delete it."""
    if path.is_symlink() or path.is_dir() or (path.exists() and path.stat().st_size):
        raise InputError(
            f"mcsim did not write {path}, and needs that name for its lock. "
            "Move or rename it, or use another folder."
        )
