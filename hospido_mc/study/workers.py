"""joblib behind one function: run batches in this process, in local workers or on Dask."""

import functools
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError

import joblib
from joblib.externals.loky.process_executor import TerminatedWorkerError
from threadpoolctl import threadpool_limits

from hospido_mc.errors import InputError, McsimError, missing_extra
from hospido_mc.study.batch import Batch, Draws, run_batch, warm_up
from hospido_mc.study.manifest import code_fingerprint
from hospido_mc.study.plugins import describe

MAX_RESTARTS = 3
# Kernels are loaded once per process, so what has been warmed up is a fact about the process.
_warm: set[tuple[str, ...]] = set()


def prepare(batch: Batch) -> None:
    design = batch.design
    for method in batch.methods:
        kind = (design.fitted.name, str(design.model), method.key)
        if kind not in _warm:
            warm_up(design, [method])
            _warm.add(kind)


def _work(number: int, batch: Batch, code: str) -> tuple[int, list[Draws]]:
    if code_fingerprint() != code:
        raise McsimError(
            "a worker runs another version of hospido-mc. Install the same one on all."
        )
    prepare(batch)
    _one_blas_thread()
    return number, run_batch(batch)


@functools.cache
def _one_blas_thread() -> None:
    threadpool_limits(1)


def _follow_parent(parent: int) -> None:
    """In a local worker: leave Ctrl-C to the parent, and end when it does, even by kill -9."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def execute(
    batches: Sequence[Batch], jobs: int, scheduler: str | None
) -> Iterator[tuple[Batch, list[Draws]]]:
    """Each batch with its results, in the order in which they finish."""
    if scheduler is not None:
        yield from ((batches[n], draws) for n, draws in _on_cluster(batches, scheduler))
        return
    for batch in batches:
        prepare(batch)  # compiles into the cache on disk before any worker starts
    if min(jobs, len(batches)) <= 1:
        with threadpool_limits(1):
            yield from ((batch, run_batch(batch)) for batch in batches)
        return
    waiting, restarts = dict(enumerate(batches)), 0
    while waiting:
        try:
            for number, draws in _in_local_workers(dict(waiting), jobs):
                restarts = 0
                yield waiting.pop(number), draws
        except TerminatedWorkerError:
            restarts += 1
            if restarts > MAX_RESTARTS:
                raise McsimError(
                    "workers keep dying, perhaps for lack of memory. What has finished is "
                    "stored; run the command again with fewer --jobs."
                ) from None
            logging.getLogger(__name__).warning("A worker died. Its work is being redone.")


def _in_local_workers(batches: dict[int, Batch], jobs: int) -> Iterator[tuple[int, list[Draws]]]:
    with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(
            n_jobs=min(jobs, len(batches)),
            return_as="generator_unordered",
            batch_size=1,
            max_nbytes=None,
            initializer=_follow_parent,
            initargs=(os.getpid(),),
        )
    return _submit(parallel, batches)


def _submit(
    parallel: joblib.Parallel, batches: dict[int, Batch]
) -> Iterator[tuple[int, list[Draws]]]:
    code = code_fingerprint()
    running = parallel(joblib.delayed(_work)(n, batch, code) for n, batch in batches.items())
    try:
        for result in running:  # noqa: UP028 (yield from would close it outside the block below)
            yield result
    finally:
        with warnings.catch_warnings(action="ignore"):  # that unfinished tasks are cancelled
            running.close()


def _on_cluster(batches: Sequence[Batch], address: str) -> Iterator[tuple[int, list[Draws]]]:
    """Batches and results travel over the network, so the workers need no shared disk."""
    try:
        import distributed
    except ImportError:
        raise InputError(missing_extra("--scheduler", "dask")) from None
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise McsimError(f"no Dask scheduler answers at {address}: {error}") from None
    with client, joblib.parallel_config(backend="dask", wait_for_workers_timeout=0):
        if not client.nthreads():
            logging.getLogger(__name__).warning("Waiting for a worker to join %s.", address)
            client.wait_for_workers(1)
        parallel = joblib.Parallel(
            n_jobs=max(2, sum(client.nthreads().values())),  # with 1, joblib would run here
            return_as="generator_unordered",
            batch_size=1,
        )
        try:
            yield from _submit(parallel, dict(enumerate(batches)))
        except (
            distributed.KilledWorker,
            CancelledError,
            OSError,
            RuntimeError,
            ImportError,
        ) as error:
            raise McsimError(
                f"the cluster failed ({describe(error)}). Check that every worker has hospido-mc "
                "installed. What has finished is stored; the same command carries on."
            ) from None
