"""Running a study into a folder: compute what is missing, and store it as it finishes."""

import logging
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hospido_mc.core.arrays import Integers
from hospido_mc.core.panel import BATCH_ROWS
from hospido_mc.designs.design import Design
from hospido_mc.errors import InputError
from hospido_mc.estimators.method import Method
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.memory import BATCH_BYTES, default_jobs, replication_bytes
from hospido_mc.study.config.study import Study, with_true_margins
from hospido_mc.study.draws import Draws
from hospido_mc.study.execution import travel, workers
from hospido_mc.study.execution.batch import Batch
from hospido_mc.study.execution.recheck import check_stored
from hospido_mc.study.storage import store
from hospido_mc.study.storage.folder import check_folder, take_over
from hospido_mc.study.storage.manifest import describe, write_manifest
from hospido_mc.study.storage.origin import hides_streams, origin_of
from hospido_mc.study.storage.results import Results
from hospido_mc.study.storage.revisions import stored_key

BATCH_REPLICATIONS = 250
BATCH_WORK = 3e7  # see `_work`: a few seconds, which is the most that an interruption loses
SERIAL_WORK = 2e7  # a study below this is done before workers could start


def read_shard(text: str | None) -> tuple[int, int] | None:
    """I and N from 'I/N'."""
    if text is None:
        return None
    match = re.fullmatch(r"\s*([0-9]{1,7})/([0-9]{1,7})\s*", str(text))
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"the shard '{text}' must be I/N with I from 1 to N, such as 1/4.")
    return int(match[1]), int(match[2])


def run_study(
    study: Study,
    folder: Path,
    *,
    jobs: int | None = None,
    fresh: bool = False,
    progress: Callable[[int, int], None] | None = None,
    shard: tuple[int, int] | None = None,
    scheduler: str | None = None,
) -> Results:
    """Compute and store what the folder lacks. The caller holds `store.locked(folder)`.

    Shard I of N has every N-th replication from I.
    """
    first, every = shard or (1, 1)
    if every > study.replications:
        raise InputError(f"{every} shards are more than the {study.replications} replications.")
    study = replace(study, cases=tuple(with_true_margins(study, case) for case in study.cases))
    manifest = describe(study, shard)
    progress = progress or (lambda done, total: None)
    pieces = [] if fresh else list(store.read_pieces(folder, resuming=True))
    codes = {piece.origin["code"] for piece in pieces if hides_streams(piece.origin)}
    if len(codes) == 1:
        manifest["checked_codes"] = sorted(codes)  # by `check_stored`, before this is written
    check_folder(folder, manifest, pieces, fresh=fresh)
    stored = store.collect(pieces)
    wanted = np.arange(first, study.replications + 1, every)
    batches = [batch for case in study.cases for batch in _plan(study, case, wanted, stored)]
    total = sum(len(b.replications) * _work(b.design, b.methods) for b in batches)
    jobs = _choose_jobs(study, batches, work=total, asked=jobs, scheduler=scheduler)
    check_stored(study, folder, stored, scheduler)

    manifest["format_version"] = store.format_of(manifest, pieces)
    take_over(folder, manifest, pieces, fresh=fresh)
    _warn_of_unknown_plugins(batches)
    if pieces:
        state = f"{sum(len(b.replications) * len(b.methods) for b in batches):,} fits remain"
        logging.getLogger(__name__).info("Reusing the results stored in %s; %s.", folder, state)

    done = 0
    progress(done, total)
    for batch, draws in workers.execute(batches, jobs, scheduler):
        keys = [stored_key(batch.design, method) for method in batch.methods]
        by_method = dict(zip(keys, draws, strict=True))
        pieces.append(store.Piece(origin_of(manifest), batch.design.key, by_method))
        if pieces[-1].format_version > manifest["format_version"]:
            manifest["format_version"] = pieces[-1].format_version
            write_manifest(folder, manifest)
        store.write_piece(folder, pieces[-1])
        done += len(batch.replications) * _work(batch.design, batch.methods)
        progress(done, total)
    return Results(folder, manifest, store.collect(pieces))


def _choose_jobs(
    study: Study, batches: Sequence[Batch], *, work: int, asked: int | None, scheduler: str | None
) -> int:
    """Choose the number of processes. A plugin that cannot reach a worker allows only one."""
    jobs = asked or (1 if work < SERIAL_WORK else default_jobs(study.cases))
    if scheduler is None and min(jobs, len(batches)) <= 1:
        return jobs
    obstacle = travel.find_obstacle(travel.plugins_in(batches))
    if obstacle is None:
        return jobs
    if asked is None and scheduler is None:
        logging.getLogger(__name__).warning("The study runs on one core, since %s.", obstacle)
        return 1
    raise InputError(
        f"{obstacle}. Put it in a file and give that as the plugin, or run with one job and "
        "no scheduler."
    )


def _warn_of_unknown_plugins(batches: Sequence[Batch]) -> None:
    for plugin in travel.plugins_in(batches):
        if plugin.fingerprint.obstacle:
            logging.getLogger(__name__).warning(
                "The plugin %s uses %s, so a change to it could go unseen. Its results are "
                "computed anew in every run, and its shards cannot be merged.",
                plugin.name,
                plugin.fingerprint.obstacle,
            )


def _plan(
    study: Study, case: Case, wanted: Integers, stored: Mapping[store.DrawsKey, Draws]
) -> Iterator[Batch]:
    """Yield batches for the missing replications. Methods that miss the same ones share data."""
    design = case.design
    groups: dict[bytes, tuple[Integers, list[Method]]] = {}  # by the replications that they miss
    for method in {method.key: method for method in case.methods}.values():
        missing = store.missing(stored, (design.key, stored_key(design, method)), wanted)
        if len(missing):
            _, methods = groups.setdefault(missing.tobytes(), (missing, []))
            methods.append(method)
    for missing, methods in groups.values():
        count = math.ceil(len(missing) / _batch_size(design, methods))
        for part in np.array_split(missing, count):
            yield Batch(design, study.streams, tuple(part.tolist()), tuple(methods))


def _batch_size(design: Design, methods: Sequence[Method]) -> int:
    """Return the most replications that one batch may have."""
    # Python's overhead is per batch, so a design with few columns gets more than the usual rows.
    by_size = max(BATCH_ROWS // (design.n * design.T), BATCH_BYTES // replication_bytes(design))
    by_work = int(BATCH_WORK // _work(design, methods))
    return max(min(by_size, by_work, BATCH_REPLICATIONS), 1)


def _work(design: Design, methods: Sequence[Method]) -> int:
    """Return a rough measure of one replication's time, in units of an MLE's time per row."""
    cost = sum(method.cost for method in methods) * (1 + len(design.margins))
    return int(design.n * (design.T + 5) * design.fitted.cost * cost)
