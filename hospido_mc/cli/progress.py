"""Progress, on standard error."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

from hospido_mc.fitting.stages import Advance, watched_by

LOG_SECONDS = 10
QUIET_SECONDS = 2  # a fit that is done by then shows nothing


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


@contextmanager
def fit_progress() -> Iterator[None]:
    """A line with the stage, the steps done and the time so far. It goes when the fit ends."""
    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}"),
        progress.TextColumn("{task.fields[count]}"),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task, counting = bar.add_task("Starting", total=None, count=""), threading.Lock()

    def watch(stage: str, steps: int | None) -> Advance:
        done = 0

        def advance(more: int) -> None:
            nonlocal done
            with counting:
                done += more
                count = "" if steps is None else f"{done:,} of {steps:,}"
                bar.update(task, description=stage, count=count)

        advance(0)
        return advance

    timer = threading.Timer(QUIET_SECONDS, bar.start)
    timer.start()
    try:
        with watched_by(watch):
            yield
    finally:
        timer.cancel()
        timer.join()
        bar.stop()
