"""Standard output and standard error, which may be redirected, closed or on a full disk."""

import errno
import io
import os
import sys
from pathlib import Path
from typing import Any, TextIO

from hospido_mc.errors import McsimError


class _Redirected(io.FileIO):
    """A file or pipe behind a standard stream. After one failure it discards what it is given.

    A lost message is no reason to stop a study, so the failure itself is ignored here.
    """

    failed = False

    def write(self, content: Any) -> int:
        if not self.failed:
            try:
                return super().write(content)
            except OSError as error:
                self.failed = True
                self.report(error)
        return len(content)

    def report(self, error: OSError) -> None:
        """Respond to the first failure."""


class _RedirectedResults(_Redirected):
    """The file or pipe behind standard output, whose loss is an error."""

    def report(self, error: OSError) -> None:
        # A reader such as `head` has had enough. Windows calls that an invalid argument.
        if error.errno in (errno.EPIPE, errno.EINVAL):
            raise BrokenPipeError(errno.EPIPE, error.strerror)  # on which click ends quietly
        raise McsimError(
            f"cannot write to standard output: {error.strerror}. Nothing stored before is lost; "
            "put this right and run the same command again."
        )


def set_up_streams() -> None:
    """Give redirected results the bytes that --out writes. A terminal keeps its own encoding."""
    _open_closed_streams()
    if _is_redirected(sys.stdout, sys.__stdout__):
        sys.stdout = _as_text(_RedirectedResults, sys.stdout, encoding="utf-8", newline="\n")
    if _is_redirected(sys.stderr, sys.__stderr__):
        sys.stderr = _as_text(
            _Redirected, sys.stderr, encoding=sys.stderr.encoding, line_buffering=True
        )
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def _is_redirected(stream: TextIO, original: TextIO | None) -> bool:
    """Say whether the stream is still the process's own, and leads to a file or a pipe."""
    return stream is original and not stream.isatty()


def _as_text(kind: type[_Redirected], stream: TextIO, **options: Any) -> TextIO:
    stream.flush()
    file = kind(stream.fileno(), "w", closefd=False)
    return io.TextIOWrapper(io.BufferedWriter(file), **options)


def _open_closed_streams() -> None:
    """Put the null device in place of a closed stream, since workers cannot start without one."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            # A new descriptor takes the lowest free number, which is the closed stream's own.
            descriptor = os.open(os.devnull, os.O_RDWR)
            os.set_inheritable(descriptor, True)
            setattr(sys, name, os.fdopen(descriptor, mode, encoding="utf-8", closefd=False))


def is_standard_output(path: Path) -> bool:
    """Say whether the shell has redirected standard output to this ordinary file."""
    try:
        return path.is_file() and os.path.samestat(path.stat(), os.fstat(sys.stdout.fileno()))
    except OSError:
        return False
