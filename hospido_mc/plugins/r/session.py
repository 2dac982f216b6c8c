"""An R process that has run a user's file, and calls its functions on request.

`server.R` first names a temporary file. Each request is written there, and its size goes to R's
standard input. R replies with one line, which starts with a random mark. Whatever else it prints
goes on to standard error.
"""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Mapping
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
        with self._one_at_a_time:
            return self._start()

    def call(self, request: Mapping[str, Any]) -> Reply:
        """Call one of the file's functions, and return its estimates."""
        with self._one_at_a_time:
            if self._process is None:
                try:
                    self._start()
                except (InputError, OSError) as error:
                    raise PluginCannotRun(str(error)) from None
            return self._ask(request)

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
            (self._requests,) = self._ask(None)["path"]
            return self._ask({"file": self._name, "text": self._text.replace("\r\n", "\n")})
        except RError as error:
            self._stop()
            raise InputError(f"the plugin {self._name} fails when it is loaded: {error}") from None

    def _stop(self) -> None:
        self._end_process()
        self._process = None

    def _ask(self, request: Mapping[str, Any] | None) -> Reply:
        """Hand R a request, or none if it has just started, and return its reply."""
        content = b"" if request is None else serialize(request)
        try:
            if content:
                self._send(content)
            line = self._receive()
        except BaseException as error:  # R's next reply would be taken for another request's
            self._stop()
            if isinstance(error, OSError):
                raise PluginCannotRun(f"cannot pass the data to R: {error.strerror}.") from None
            raise
        parts = [part.split(_BETWEEN_TEXTS) for part in line.split(_BETWEEN_PARTS)]
        reply = {name: texts for name, *texts in parts}
        if "error" in reply:
            raise RError(" ".join(" ".join(reply["error"]).split()))
        return reply

    def _send(self, content: bytes) -> None:
        assert self._process and self._process.stdin
        # Writing over the last request is several times quicker than emptying the file first.
        with open(self._requests, "r+b" if os.path.exists(self._requests) else "wb") as file:
            file.write(content)
        self._process.stdin.write(b"%d\n" % len(content))
        self._process.stdin.flush()

    def _receive(self) -> str:
        """Return R's reply, and pass on what it prints before that."""
        assert self._process and self._process.stdout
        for line in self._process.stdout:
            printed, mark, reply = line.decode(errors="replace").partition(self._mark)
            sys.stderr.write(printed)
            if mark:
                return reply.rstrip("\r\n")
        status = self._process.wait()
        if -status in _STOPPING_SIGNALS:
            raise PluginCannotRun(
                f"R was stopped while it ran {self._name}, perhaps for lack of memory."
            )
        raise RError(f"R quit with status {status}")


def _end(process: "subprocess.Popen[bytes]") -> None:
    """Let R quit by itself, which removes its temporary files, or else stop it."""
    try:
        process.communicate(timeout=1)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
