"""Running batches on the workers of a Dask cluster, and never in this process.

Batches and results travel over the network as bytes, so the workers need no shared disk and
the scheduler does not need this package.
"""

import contextlib
import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from hospido_mc.errors import InputError, McsimError, missing_extra
from hospido_mc.plugins.loading import describe
from hospido_mc.study.config import memory
from hospido_mc.study.draws import Draws
from hospido_mc.study.execution import tasks
from hospido_mc.study.execution.batch import Batch
from hospido_mc.study.storage import manifest

BATCHES_PER_THREAD = 2  # one that runs, and one ready to follow it
CONNECT_SECONDS = 10
ANSWER_SECONDS = 60  # a scheduler that is silent for so long counts as lost
COUNT_SECONDS = 1  # between counts of the workers
REMINDER_SECONDS = 60  # between messages while nothing finishes
POLL_SECONDS = 0.02
_CARRY_ON = "What has finished is stored; the same command carries on."
_log = logging.getLogger(__name__)


def on_cluster(batches: Sequence[Batch], address: str) -> Iterator[tuple[Batch, list[Draws]]]:
    """Run the batches on a Dask cluster, and yield each with its results as it finishes."""
    with _connected(address) as client:
        try:
            yield from _run(client, batches, address)
        except (OSError, CancelledError, RuntimeError) as error:
            raise _lost(address) from error


def _lost(address: str) -> McsimError:
    return McsimError(f"the Dask scheduler at {address} is lost or dropped the work. {_CARRY_ON}")


@contextlib.contextmanager
def _connected(address: str) -> Iterator[Any]:
    """Connect with a client that neither replaces the caller's own nor logs tracebacks."""
    if not isinstance(address, str) or not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786.")
    try:
        import distributed
    except ImportError:
        raise InputError(missing_extra("--scheduler", "dask")) from None
    with contextlib.ExitStack() as cleanup:
        for logger in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            cleanup.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # a malformed address raises errors of many kinds
            raise McsimError(f"no Dask scheduler answers at {address}: {error}") from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError, CancelledError):
                client.close(timeout=CONNECT_SECONDS)  # which cancels unfinished batches


def _run(
    client: Any, batches: Sequence[Batch], address: str
) -> Iterator[tuple[Batch, list[Draws]]]:
    """Keep every worker supplied, and hand on what they finish."""
    unsent, watch = deque(batches), _Watch(client, address)
    task, code = _remote_task(), manifest.code_fingerprint()
    sent: dict[Any, Batch] = {}
    while unsent or sent:
        watch.look(remaining=len(unsent) + len(sent))
        while unsent and len(sent) < BATCHES_PER_THREAD * watch.threads:
            batch = unsent.popleft()
            sent[client.submit(task, tasks.pack(batch), code, pure=False)] = batch
        finished = [future for future in sent if future.done()]
        for future in sorted(finished, key=lambda future: future.status != "finished"):
            draws = _collect(future, sent[future])  # failures last, so that the rest is stored
            if draws is not None:
                watch.note_progress()
                yield sent.pop(future), draws
        if not finished:
            time.sleep(POLL_SECONDS)


class _Watch:
    """A watch on the cluster's threads, which says what the run waits for whenever it waits."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.threads = 0
        self.counted_at: float | None = None
        self.news_at = time.monotonic()  # the last result or message

    def note_progress(self) -> None:
        """Record that a batch has just finished."""
        self.news_at = time.monotonic()

    def look(self, remaining: int) -> None:
        """Count again if it is time to. Raises an error if the scheduler does not answer."""
        now, first = time.monotonic(), self.counted_at is None
        if self.counted_at is not None and now < self.counted_at + COUNT_SECONDS:
            return
        if self.client.status != "running":
            raise _lost(self.address)
        workers = self.client.nthreads(callback_timeout=ANSWER_SECONDS)
        before, self.threads, self.counted_at = self.threads, sum(workers.values()), now
        overdue = now > self.news_at + REMINDER_SECONDS
        if before and not workers:
            message = (
                f"Every worker has left {self.address}: stopped, out of memory, or crashed by a "
                "plugin. Waiting for a worker to join"
            )
        elif not workers and (first or overdue):
            message = f"Waiting for a worker to join {self.address}"
        elif overdue and before:
            message = (
                f"Waiting for the {len(workers)} worker(s) of {self.address} to finish a batch"
            )
        else:
            return
        _log.warning("%s. Batches left: %d.", message, remaining)
        self.news_at = now


def _collect(future: Any, batch: Batch) -> list[Draws] | None:
    """Return a finished batch's results, or None if they were lost and Dask is redoing them."""
    from distributed import KilledWorker

    try:
        answer = future.result(timeout=ANSWER_SECONDS)
    except TimeoutError:
        return None
    except KilledWorker:
        raise McsimError(
            f"{_name(batch)} killed every worker that tried them, for lack of memory or because "
            f"a plugin crashes. The workers' logs say which. {_CARRY_ON}"
        ) from None
    except CancelledError:
        raise
    except Exception as error:
        raise McsimError(
            f"Dask cannot run {_name(batch)} ({describe(error)}). {_CARRY_ON}"
        ) from None
    if isinstance(answer, str):
        raise McsimError(f"{answer} {_CARRY_ON}")
    return pickle.loads(answer)


def _name(batch: Batch) -> str:
    return (
        f"replications {min(batch.replications)} to {max(batch.replications)} of the design with "
        f"n = {batch.design.n} and T = {batch.design.T}"
    )


def _remote_task() -> Callable[[bytes, str], bytes | str]:
    """Return the function that Dask runs. That gives pickled results, or says what failed.

    A nested function travels whole, so it can report from a worker that lacks this package.
    """

    def mcsim_batch(packed: bytes, code: str) -> bytes | str:
        import socket

        worker = f"the worker on {socket.gethostname()}"
        try:
            from hospido_mc.study.execution.cluster import work_here
        except Exception as error:
            return (
                f"{worker} cannot load hospido-mc ({str(error).rstrip('.')}). "
                "Every worker needs the same version as this machine."
            )
        try:
            return work_here(packed, code)
        except Exception as error:
            return f"{worker} failed: {str(error).rstrip('.') or type(error).__name__}."

    return mcsim_batch


def work_here(packed: bytes, code: str) -> bytes:
    """Run a batch on this worker, if its memory holds the data, and pickle the results."""
    batch = tasks.unpack(packed, code)
    if reason := memory.too_large(batch.design):
        raise McsimError(reason)
    return pickle.dumps(tasks.work(batch))
