"""Running batches in worker processes on this machine, through joblib."""

import contextlib
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from pickle import PicklingError

import joblib
import psutil
from joblib.externals.loky.process_executor import TerminatedWorkerError

from hospido_mc.errors import McsimError
from hospido_mc.plugins.loading import describe
from hospido_mc.study.config import memory
from hospido_mc.study.draws import Draws
from hospido_mc.study.execution import tasks
from hospido_mc.study.execution.batch import Batch
from hospido_mc.study.execution.interrupts import interrupts_deferred
from hospido_mc.study.storage import manifest

MAX_RESTARTS = 3
_log = logging.getLogger(__name__)


def in_local_workers(batches: Sequence[Batch], jobs: int) -> Iterator[tuple[Batch, list[Draws]]]:
    """Yield each batch with its results as it finishes. A dead worker's batches are redone."""
    fitting = memory.jobs_that_fit(batch.design for batch in batches)
    if jobs > fitting:
        _log.warning("%d workers may run out of memory; --jobs %d would fit.", jobs, fitting)
    waiting, restarts = dict(enumerate(batches)), 0
    while waiting:
        try:
            for number, draws in _run_pool(dict(waiting), jobs):
                restarts = 0
                yield waiting.pop(number), draws
        except TerminatedWorkerError:
            restarts += 1
            if restarts > MAX_RESTARTS:
                raise McsimError(
                    "workers keep dying, for lack of memory or because a plugin crashes. What "
                    "has finished is stored; run the command again with fewer --jobs."
                ) from None
            _log.warning("A worker died. Its work is being redone.")
        except (BrokenExecutor, PicklingError, OSError) as error:
            raise McsimError(
                f"the worker processes failed ({describe(error)}). What has finished is stored; "
                "--jobs 1 carries on without workers."
            ) from None


def _run_pool(batches: dict[int, Batch], jobs: int) -> Iterator[tuple[int, list[Draws]]]:
    with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(
            n_jobs=jobs,  # even for one batch: with 1, what killed a worker would run here
            return_as="generator_unordered",
            batch_size=1,
            max_nbytes=None,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
        )
    code = manifest.code_fingerprint()
    calls = (
        joblib.delayed(_work)(number, tasks.pack(batch), code) for number, batch in batches.items()
    )
    running = None
    try:
        with interrupts_deferred():  # the workers start here
            running = parallel(calls)
        for result in running:  # noqa: UP028 (yield from would close it before the `finally`)
            yield result
    finally:
        if running is not None:
            with warnings.catch_warnings(action="ignore"):  # that unfinished tasks are cancelled
                running.close()


def _work(number: int, packed: bytes, code: str) -> tuple[int, list[Draws]]:
    return number, tasks.work(tasks.unpack(packed, code))


def _follow_parent(parent: int) -> None:
    """Make this worker leave Ctrl-C to its parent, and end when the parent ends in any way."""

    def watch() -> None:
        wait_for_end(parent)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def wait_for_end(pid: int) -> None:
    """Return once the process has ended, on any system, even if another takes its number."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
