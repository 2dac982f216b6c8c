"""One way to run batches: in this process, in local workers or on a Dask cluster."""

from collections.abc import Iterator, Sequence

from threadpoolctl import threadpool_limits

from hospido_mc.study.draws import Draws
from hospido_mc.study.execution.batch import Batch, run_batch
from hospido_mc.study.execution.cluster import on_cluster
from hospido_mc.study.execution.local_workers import in_local_workers
from hospido_mc.study.execution.tasks import prepare


def execute(
    batches: Sequence[Batch], jobs: int, scheduler: str | None
) -> Iterator[tuple[Batch, list[Draws]]]:
    """Run the batches, and yield each with its results in the order in which they finish."""
    if scheduler is not None:
        yield from on_cluster(batches, scheduler)
        return
    for batch in batches:
        prepare(batch)  # compiles into the cache on disk before any worker starts
    jobs = min(jobs, len(batches))
    if jobs > 1:
        yield from in_local_workers(batches, jobs)
        return
    with threadpool_limits(1):
        yield from ((batch, run_batch(batch)) for batch in batches)
