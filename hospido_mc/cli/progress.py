"""Showing the progress of studies and fits on standard error."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta

from hospido_mc.fitting.stages import Advance, watched_by

LOG_SECONDS = 10
QUIET_SECONDS = 2  # a fit that is done by then shows nothing


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Show a bar on a terminal, and elsewhere, such as in a job's log, a line now and then."""
    from rich import progress
    from rich.console import Console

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


class _FitLine:
    """The stage that a fit is in. rich loads only if the fit lasts until the line is shown."""

    def __init__(self) -> None:
        self.stage, self.count = "Starting", ""
        self.began, self.counting = time.monotonic(), threading.Lock()
        self.shown = ExitStack()

    def watch(self, stage: str, steps: int | None) -> Advance:
        done = 0

        def advance(more: int) -> None:
            nonlocal done
            with self.counting:
                done += more
                self.stage, self.count = stage, "" if steps is None else f"{done:,} of {steps:,} "

        advance(0)
        return advance

    def show(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner
        from rich.text import Text

        spinner = Spinner("dots", style="progress.spinner")

        def draw() -> Spinner:
            elapsed = str(timedelta(seconds=int(time.monotonic() - self.began)))
            spinner.text = Text.assemble(
                f"{self.stage} {self.count}", (elapsed, "progress.elapsed")
            )
            return spinner

        console = Console(stderr=True)
        live = Live(
            console=console,
            get_renderable=draw,
            refresh_per_second=10,
            transient=True,
            redirect_stdout=False,
        )
        live.start(refresh=True)
        self.shown.callback(live.stop)


@contextmanager
def fit_progress() -> Iterator[None]:
    """Show a line with a fit's stage, its steps done and the time so far, until the fit ends."""
    line = _FitLine()
    timer = threading.Timer(QUIET_SECONDS, line.show)
    timer.start()
    try:
        with watched_by(line.watch):
            yield
    finally:
        timer.cancel()
        timer.join()
        line.shown.close()
