"""Sending a batch to another process, and running it there.

Batches travel as bytes that we pack and unpack ourselves. A failure to do either is then an
ordinary error with a message, where inside joblib or Dask it would break the worker.
"""

import functools
import pickle

import cloudpickle
from threadpoolctl import threadpool_limits

from hospido_mc.errors import InputError, McsimError
from hospido_mc.kernels.memory import keep_freed_memory
from hospido_mc.plugins.loading import describe
from hospido_mc.study.draws import Draws
from hospido_mc.study.execution.batch import Batch, run_batch, warm_up
from hospido_mc.study.storage import manifest

# Kernels are loaded once per process, so what has been warmed up is a fact about the process.
_warm: set[tuple[str, ...]] = set()


def prepare(batch: Batch) -> None:
    """Compile or load the kernels that the batch needs, unless this process has them."""
    keep_freed_memory()
    design = batch.design
    model = (design.fitted.name, str(design.model), str(design.sampling), *design.margins)
    for method in batch.methods:
        kind = (method.key, *model)
        if kind not in _warm:
            warm_up(design, [method])
            _warm.add(kind)


def pack(batch: Batch) -> bytes:
    """Pickle a batch, together with any plugins that were given as functions."""
    try:
        return cloudpickle.dumps(batch)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(
            f"a plugin cannot be sent to the workers ({describe(error)}). Open files, locks and "
            "connections inside the function, or give the plugin as a file."
        ) from None


def unpack(packed: bytes, code: str) -> Batch:
    """Unpickle a batch in a worker, provided that the worker's code has this fingerprint."""
    if manifest.code_fingerprint() != code:
        raise McsimError(
            "a worker runs another version of hospido-mc, NumPy, SciPy or numba. "
            "Install the same ones on all."
        )
    try:
        return pickle.loads(packed)
    except MemoryError:
        raise
    except Exception as error:
        raise McsimError(
            f"a worker cannot load its batch ({describe(error)}). Whatever a plugin imports must "
            "be installed where the workers run."
        ) from None


def work(batch: Batch) -> list[Draws]:
    """Run a batch in a worker, and return its results."""
    try:
        prepare(batch)
        _one_blas_thread(len(_warm))
        return run_batch(batch)
    except InputError as error:  # subclasses with arguments of their own cannot be unpickled
        raise InputError(str(error)) from None


@functools.cache
def _one_blas_thread(warmed: int) -> None:
    """Again after each warm-up, which may have loaded SciPy's own BLAS."""
    threadpool_limits(1)
