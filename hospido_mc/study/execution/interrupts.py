"""Keeping Ctrl-C from worker processes that are still starting.

A terminal sends it to every process of a command. A worker that is importing its libraries would
print a traceback, so it must be deaf from birth, and leave the stopping to its parent.
"""

import ctypes
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Start processes that never get Ctrl-C. This process acts on it once they have started."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    received = []
    signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        with _inherited_deafness():
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if received:
        handler(signal.SIGINT, None)


@contextmanager
def _inherited_deafness() -> Iterator[None]:
    if sys.platform == "win32":
        # Windows can only ignore it, so a Ctrl-C in this moment must be pressed again.
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    else:
        from multiprocessing import resource_tracker

        from joblib.externals.loky.backend import resource_tracker as lokys_tracker

        # These helpers start with the first worker unless they run already, and unblock the signal.
        resource_tracker.ensure_running()
        lokys_tracker.ensure_running()
        earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
