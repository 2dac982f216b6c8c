"""What a fit is doing, for whoever shows progress. By default nobody does."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Advance = Callable[[int], None]  # takes the number of further steps done, from any thread
Watcher = Callable[[str, int | None], Advance]  # takes a stage's name and its number of steps

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Tell the watcher of each stage that begins inside this context."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def begin(stage: str, steps: int | None = None) -> Advance:
    """Say that a stage has begun, and return the function that counts its steps."""
    watcher = _watcher.get()
    return watcher(stage, steps) if watcher else lambda done: None
