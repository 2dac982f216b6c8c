"""An R process that has run a user's file, and calls its functions on request.

`server.R` first names a temporary file. A batch of requests is written there, and its size goes to
R's standard input. R replies to each with one line, which starts with a random mark. Whatever else
it prints goes on to standard error.
"""

import secrets
import shutil
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hospido_mc.errors import InputError, PluginCannotRun
from hospido_mc.plugins.r.serialize import serialize

Reply = dict[str, list[str]]  # the texts of each part, by its name
SERVER = Path(__file__).with_name("server.R")
_BETWEEN_PARTS, _BETWEEN_TEXTS = "\x1e", "\x1f"
# These come from outside R, as when a job is cancelled or the memory runs out.
_STOPPING_SIGNALS = (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGKILL", signal.SIGTERM))


class RError(Exception):
    """An error in the user's R code."""


class Session:
    """R with one file loaded. It is started when it is first needed, and again if it has quit."""

    def __init__(self, name: str, text: str) -> None:
        self._name, self._text = name, text
        self._mark = secrets.token_hex(16)
        self._process: subprocess.Popen[bytes] | None = None
        self._requests = ""  # the path of the file that R reads them from
        self._one_at_a_time = threading.Lock()

    def describe(self) -> Reply:
        """Start R, run the file, and return what it defines."""
        with self._one_at_a_time, self._stopped_on_exception():
            return self._start()

    def call_each(self, requests: Sequence[Mapping[str, Any]]) -> list[Reply | RError]:
        """Return the estimates or the error of each call of one of the file's functions.

        If R quits, that is the error of the call that it was at, and a new R gets the rest.
        """
        replies: list[Reply | RError] = []
        with self._one_at_a_time, self._stopped_on_exception():
            while len(replies) < len(requests):
                if self._process is None:
                    self._restart()
                self._send(requests[len(replies) :])
                while self._process and len(replies) < len(requests):
                    try:
                        replies.append(self._receive())
                    except RError as error:
                        replies.append(error)
        return replies

    @contextmanager
    def _stopped_on_exception(self) -> Iterator[None]:
        """Stop R after an exception, or its next reply would be taken for another request's."""
        try:
            yield
        except BaseException as error:
            self._stop()
            if isinstance(error, OSError):
                raise PluginCannotRun(f"cannot pass the data to R: {error.strerror}.") from None
            raise

    def _restart(self) -> None:
        """Start R for a file that has loaded before, so that a fault is not the input's."""
        try:
            self._start()
        except InputError as error:
            raise PluginCannotRun(str(error)) from None

    def _start(self) -> Reply:
        rscript = shutil.which("Rscript")
        if rscript is None:
            raise InputError(
                f"the plugin {self._name} needs R, but there is no Rscript on the PATH. Install R, "
                "or add the folder that holds Rscript to the PATH."
            )
        try:
            self._process = subprocess.Popen(
                [rscript, str(SERVER), self._mark],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # so that Ctrl-C stops the study, and fails no fit
            )
        except OSError as error:
            raise InputError(f"cannot start {rscript}: {error.strerror}.") from None
        self._end_process = weakref.finalize(self, _end, self._process)
        try:
            (self._requests,) = self._receive()["path"]
            self._send([{"file": self._name, "text": self._text.replace("\r\n", "\n")}])
            return self._receive()
        except RError as error:
            raise InputError(f"the plugin {self._name} fails when it is loaded: {error}") from None

    def _stop(self) -> None:
        if self._process:
            self._end_process()
            self._process = None

    def _send(self, requests: Sequence[Mapping[str, Any]]) -> None:
        assert self._process and self._process.stdin
        size = Path(self._requests).write_bytes(serialize(list(requests)))
        self._process.stdin.write(b"%d\n" % size)
        self._process.stdin.flush()

    def _receive(self) -> Reply:
        """Return R's next reply, and pass on what it prints before that."""
        assert self._process and self._process.stdout
        for line in self._process.stdout:
            printed, mark, reply = line.decode(errors="replace").partition(self._mark)
            sys.stderr.write(printed)
            if mark:
                return _read_reply(reply.rstrip("\r\n"))
        status = self._process.wait()
        self._stop()
        if -status in _STOPPING_SIGNALS:
            raise PluginCannotRun(
                f"R was stopped while it ran {self._name}, perhaps for lack of memory."
            )
        raise RError(f"R quit with status {status}")


def _read_reply(line: str) -> Reply:
    """Return the parts of a reply, or raise the error that it reports."""
    parts = [part.split(_BETWEEN_TEXTS) for part in line.split(_BETWEEN_PARTS)]
    reply = {name: texts for name, *texts in parts}
    if "error" in reply:
        raise RError(" ".join(" ".join(reply["error"]).split()))
    return reply


def _end(process: "subprocess.Popen[bytes]") -> None:
    """Let R quit by itself, which removes its temporary files, or else stop it."""
    try:
        process.communicate(timeout=1)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
