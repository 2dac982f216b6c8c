"""The progress bar, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

LOG_SECONDS = 10


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; elsewhere, such as in a job's log, a line now and then."""
    console = Console(stderr=True)
    bar = progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("elapsed,"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    task, last = bar.add_task("Preparing", total=None), time.monotonic()

    def update(done: int, total: int) -> None:
        nonlocal last
        bar.update(task, completed=done, total=total, description=_stage(done, total))
        left = bar.tasks[0].time_remaining
        if bar.disable and left and time.monotonic() > last + LOG_SECONDS:
            console.print(f"{done / total:.0%} done, about {left:.0f} s left", highlight=False)
            last = time.monotonic()

    with bar:
        yield update


def _stage(done: int, total: int) -> str:
    if done == total:
        return "Writing the report"
    return "Running" if done else "Starting"
