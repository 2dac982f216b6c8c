"""Naming, locking and checking cached files. A damaged file or a full disk costs only time."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from llvmlite import binding as llvm

from hospido_mc.kernels.caches import kernel_folder
from hospido_mc.kernels.checksums import digest

NOTICE = "Compiling for this machine; later runs start faster."
_CHECKSUM_SIZE = hashlib.sha256().digest_size
_PATIENCE = 60  # seconds to wait for another process that compiles the same code
# These differ between a run and its workers, and do not bear on the machine code.
_IDLE_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER")


def path_for(key: object, suffix: str) -> Path | None:
    """Return the file for this key, compiler and processor, or None if no folder can be used."""
    folder = kernel_folder()
    return folder / f"{digest([key, _compiler_digest()])}{suffix}" if folder else None


def fetch(path: Path, make: Callable[[], bytes], is_sound: Callable[[bytes], bool] = bool) -> bytes:
    """Return the bytes that the file keeps if they are sound, or else make them and keep them."""
    if (kept := _read(path)) and is_sound(kept):
        return kept
    with _locked(path):
        if (kept := _read(path)) and is_sound(kept):  # another process made them meanwhile
            return kept
        made = make()
        _write(path, made)
    return made


@functools.cache
def _compiler_digest() -> str:
    """Return a digest of this folder's source, numba's release and settings, and the processor."""
    source = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    names = [name for name in sorted(os.environ) if name.startswith("NUMBA_")]
    settings = {name: os.environ[name] for name in names if name not in _IDLE_SETTINGS}
    # The time of installation tells one release from another without importing it.
    libraries = [importlib.util.find_spec(name) for name in ("numba", "llvmlite", "numpy")]
    installed = [int(os.stat(each.origin).st_mtime) for each in libraries if each and each.origin]
    platform = [llvm.get_process_triple(), processor(), sys.version]
    return digest([source, settings, installed, platform])


@functools.cache
def processor() -> tuple[str, str]:
    """Return the name and features of this processor, or of the one that numba is told to use."""
    name = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    if "NUMBA_CPU_FEATURES" in os.environ or name.lower() == "generic":
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return name, llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system, and then goes by the name
        return name, ""


@functools.cache
def announce() -> None:
    """Say why the run pauses to compile, unless another of the run's processes has said so."""
    import multiprocessing

    import psutil

    parent = multiprocessing.parent_process()
    if folder := kernel_folder():
        record = folder / "last-notice"
        with contextlib.suppress(psutil.Error), _locked(record):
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
    """Return what `_write` kept in the file, or None if the file is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, code = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
    return code if checksum == _checksum(path, code) else None


def _write(path: Path, code: bytes) -> None:
    """Keep the bytes in the file with their checksum, or do nothing if that fails."""
    draft = path.with_suffix(f".{os.getpid()}.tmp")
    try:
        draft.write_bytes(_checksum(path, code) + code)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Let one process at a time make the file, if the file system supports locks."""
    from filelock import FileLock

    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):  # a timeout is an OSError
            path.parent.mkdir(mode=0o700, exist_ok=True)
            held.enter_context(FileLock(path.with_suffix(".lock"), timeout=_PATIENCE))
        yield
