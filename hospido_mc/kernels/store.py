"""Compiled code on disk. A damaged file, a full disk or no folder at all costs only time."""

import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from hospido_mc.kernels.caches import kernel_folder

NOTICE = "Compiling for this machine; later runs start faster."
_CHECKSUM_SIZE = hashlib.sha256().digest_size
_PATIENCE = 60  # seconds to wait for another process that compiles the same code


def fetch(name: str, compile_code: Callable[[], bytes]) -> bytes:
    """The code kept under `name`, compiled and kept first if there is none."""
    folder = kernel_folder()
    if folder is None:
        _announce(None)
        return compile_code()
    path = folder / f"{name}.bin"
    if code := _read(path):
        return code
    with _turn(path):
        if code := _read(path):  # another process had its turn first
            return code
        _announce(folder / "last-notice")
        code = compile_code()
        _write(path, code)
    return code


@functools.cache
def _announce(record: Path | None) -> None:
    """Say why the run pauses, unless the record shows that another of its processes has."""
    import multiprocessing

    import psutil

    parent = multiprocessing.parent_process()
    if record is not None:
        with contextlib.suppress(psutil.Error), _turn(record):
            main = psutil.Process(parent.pid if parent else None)
            run = f"{main.pid} {main.create_time()}".encode()
            if _read(record) == run:
                return
            _write(record, run)
    with contextlib.suppress(OSError):
        print(NOTICE, file=sys.stderr, flush=True)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, code = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
    return code if checksum == _checksum(path, code) else None


def _write(path: Path, code: bytes) -> None:
    draft = path.with_suffix(f".{os.getpid()}.tmp")
    try:
        draft.write_bytes(_checksum(path, code) + code)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Let one process at a time make the file, where the folder allows a lock."""
    from filelock import FileLock

    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):  # a timeout is an OSError
            path.parent.mkdir(mode=0o700, exist_ok=True)
            held.enter_context(FileLock(path.with_suffix(".lock"), timeout=_PATIENCE))
        yield
