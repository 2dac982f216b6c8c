"""The folders that keep compiled kernels and matplotlib's font list, also in a read-only install.

Loading a cached kernel runs it, so a folder that other users can write to is never used.
"""

import atexit
import functools
import logging
import os
import shutil
import stat
import sys
import tempfile
from pathlib import Path


@functools.cache
def kernel_folder() -> Path | None:
    """Return the folder that keeps machine code, or None if no folder can be used."""
    if chosen := _chosen_folder():
        return chosen / "mcsim"
    beside = Path(__file__).parent / "__pycache__"
    if _can_write(beside):  # whoever can write there can change the code itself
        return beside
    folder = private_folder()
    return folder / "kernels" if folder else None


@functools.cache
def _chosen_folder() -> Path | None:
    """Return the folder that NUMBA_CACHE_DIR names, or None if it is unset or cannot be used."""
    name = os.environ.get("NUMBA_CACHE_DIR")
    if not name:
        return None
    folder = _claim(Path(name))
    if folder is None:
        logging.getLogger(__name__).warning(
            "NUMBA_CACHE_DIR is not used: %s is read-only, or other users can write to it.", name
        )
    return folder


@functools.cache
def private_folder() -> Path | None:
    """Return a folder that only this user can write to, and if possible one that lasts."""
    for name in (os.environ.get("MCSIM_CACHE_DIR"), _cache_home() / "mcsim"):
        if name and (folder := _claim(Path(name))):
            return folder
    try:
        user = "user" if sys.platform == "win32" else os.getuid()
        lasting = Path(tempfile.gettempdir(), f"mcsim-cache-{user}")
        if not lasting.is_symlink() and (folder := _claim(lasting)):
            return folder
        temporary = tempfile.mkdtemp(prefix="mcsim-cache-")  # someone else has taken that name
    except OSError:
        return None
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    os.environ["MCSIM_CACHE_DIR"] = temporary  # for the workers
    return _claim(Path(temporary))


def _cache_home() -> Path:
    chosen = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(chosen or os.path.expanduser("~/.cache"))


def _claim(folder: Path) -> Path | None:
    """Make the folder if need be, and return it if this user can write to it and no other can."""
    if folder.parts[:1] == ("~",):  # a user without a home
        return None
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = folder.resolve()
        return folder if _can_write(folder) and _is_private(folder) else None
    except OSError:
        return None


def _is_private(folder: Path) -> bool:
    """Return True if no other user can write to the folder, or put another in its place."""
    if sys.platform == "win32":  # its home and temporary folders are each user's own
        return True
    own = folder.stat()
    if own.st_uid != os.getuid() or _others_can_write(own):
        return False
    for parent in folder.parents:
        above = parent.stat()
        only_owners_rename = above.st_mode & stat.S_ISVTX  # as in /tmp
        if _others_can_write(above) and not only_owners_rename:
            return False
        # A container shows the system's folders as nobody's, so the top two levels are exempt.
        if above.st_uid not in (0, os.getuid()) and len(parent.parts) > 2:
            return False
    return True


def _others_can_write(status: os.stat_result) -> bool:
    # Many systems give each user a group of their own, with the user's number.
    shared_group = status.st_gid != status.st_uid
    return bool(status.st_mode & stat.S_IWOTH or (status.st_mode & stat.S_IWGRP and shared_group))


def _can_write(folder: Path) -> bool:
    """Return True if files can be written to the folder, or if the folder could be made."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.exists(path)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


def redirect_matplotlib() -> None:
    """Give matplotlib a private folder if its own are read-only.

    Otherwise it would print a warning and list the fonts anew in every run.
    """
    if os.environ.get("MPLCONFIGDIR"):
        return
    usual = [Path(os.path.expanduser("~/.matplotlib"))]
    if sys.platform == "linux":
        settings = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
        usual = [_cache_home() / "matplotlib", Path(settings, "matplotlib")]
    if not all(map(_can_write, usual)) and (folder := private_folder()):
        os.environ["MPLCONFIGDIR"] = str(folder / "matplotlib")
