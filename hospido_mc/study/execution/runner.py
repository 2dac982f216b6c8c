"""Running a study into a folder: compute what is missing, and store it as it finishes."""

import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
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
from hospido_mc.study.execution.rounds import Round, Schedule, Stored
from hospido_mc.study.execution.until import UntilPrecise
from hospido_mc.study.precision import Goals
from hospido_mc.study.records import Manifest, replications_of
from hospido_mc.study.storage import store
from hospido_mc.study.storage.folder import check_folder, take_over
from hospido_mc.study.storage.imported import carried_imports, warn_of_short_imports, with_imports
from hospido_mc.study.storage.manifest import describe, write_manifest
from hospido_mc.study.storage.origin import hides_streams, origin_of
from hospido_mc.study.storage.results import Results
from hospido_mc.study.storage.revisions import stored_key

BATCH_REPLICATIONS = 250
BATCH_WORK = 3e7  # see `_work`: a few seconds, which is the most that an interruption loses
SERIAL_WORK = 2e7  # a study below this is done before workers could start
Progress = Callable[[int, int], None]  # is told the work done and the work in all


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
    progress: Progress | None = None,
    shard: tuple[int, int] | None = None,
    scheduler: str | None = None,
    until: Goals | None = None,
) -> Results:
    """Compute and store what the folder lacks. The caller holds `store.locked(folder)`.

    Shard I of N has every N-th replication from I. With goals under `until`, each design has only
    as many of the study's replications as those need.
    """
    if shard and shard[1] > study.replications:
        raise InputError(f"{shard[1]} shards are more than the {study.replications} replications.")
    study = replace(study, cases=tuple(with_true_margins(study, case) for case in study.cases))
    schedule = UntilPrecise(study, until) if until else _all_at_once(study, shard)
    return run_rounds(
        schedule, folder, jobs=jobs, fresh=fresh, progress=progress, scheduler=scheduler
    )


def _all_at_once(study: Study, shard: tuple[int, int] | None) -> Schedule:
    """Return the schedule whose only round is the whole study, or one shard of it."""
    whole = Round(study, describe(study, shard))
    return lambda stored: whole


def run_rounds(
    schedule: Schedule,
    folder: Path,
    *,
    jobs: int | None = None,
    fresh: bool = False,
    progress: Progress | None = None,
    scheduler: str | None = None,
) -> Results:
    """Compute and store round after round, until the schedule asks for nothing that is missing."""
    progress = progress or (lambda done, total: None)
    pieces = [] if fresh else list(store.read_pieces(folder, resuming=True))
    codes = {piece.origin["code"] for piece in pieces if hides_streams(piece.origin)}

    def manifest_of(current: Round) -> Manifest:
        manifest = current.manifest.copy()
        if len(codes) == 1:
            manifest["checked_codes"] = sorted(codes)  # by `check_stored`, before this is written
        manifest["format_version"] = store.format_of(manifest, pieces)
        return manifest

    stored = store.collect(pieces)
    current = schedule(stored)
    manifest, batches = manifest_of(current), _batches_of(current, stored)
    check_folder(folder, manifest, pieces, fresh=fresh)
    imports = carried_imports(manifest, [folder], pieces, fresh=fresh)
    manifest = with_imports(manifest, imports)
    if obstacle := _obstacle_to_workers(current.study, batches, asked=jobs, scheduler=scheduler):
        logging.getLogger(__name__).warning("The study runs on one core, since %s.", obstacle)
        jobs = 1
    check_stored(current.study, folder, stored, scheduler)
    take_over(folder, manifest, pieces, fresh=fresh)
    _warn_of_unknown_plugins(batches)
    if pieces:
        _say_what_remains(folder, batches, may_grow=bool(current.expected))

    done = 0
    progress(done, _work_of(batches) + _expected_work(current))
    while batches:
        total = done + _work_of(batches) + _expected_work(current)
        for batch, draws in _execute(current.study, batches, jobs, scheduler):
            keys = [stored_key(batch.design, method) for method in batch.methods]
            by_method = dict(zip(keys, draws, strict=True))
            pieces.append(store.Piece(origin_of(manifest), batch.design.key, by_method))
            if pieces[-1].format_version > manifest["format_version"]:
                manifest["format_version"] = pieces[-1].format_version
                write_manifest(folder, manifest)
            store.write_piece(folder, pieces[-1])
            done += _work_of([batch])
            progress(done, total)
        stored = store.collect(pieces)
        previous, current = current, schedule(stored)
        manifest = with_imports(manifest_of(current), imports)
        batches = _batches_of(current, stored)
        if current is not previous:
            write_manifest(folder, manifest)
        if not batches and done < total:
            progress(done, done)
    warn_of_short_imports(manifest)
    return Results(folder, manifest, stored)


def compute(
    study: Study, wanted: Sequence[Integers], *, jobs: int | None, progress: Progress | None
) -> Stored:
    """Compute the `wanted` replications of each design, and return them without storing any."""
    batches = [
        batch
        for case, numbers in zip(study.cases, wanted, strict=True)
        for batch in _plan(study, case, numbers, {})
    ]
    progress = progress or (lambda done, total: None)
    pieces, done, total = [], 0, _work_of(batches)
    progress(done, total)
    for batch, draws in _execute(study, batches, jobs, None):
        keys = [stored_key(batch.design, method) for method in batch.methods]
        pieces.append(store.Piece({}, batch.design.key, dict(zip(keys, draws, strict=True))))
        done += _work_of([batch])
        progress(done, total)
    return store.collect(pieces)


def _batches_of(current: Round, stored: Stored) -> list[Batch]:
    """Return the batches for all that a round asks for and is not stored."""
    study, manifest = current.study, current.manifest
    first, every = manifest["shard"] or (1, 1)
    batches: list[Batch] = []
    for case, design in zip(study.cases, manifest["designs"], strict=True):
        wanted = np.arange(first, replications_of(manifest, design) + 1, every)
        batches += _plan(study, case, wanted, stored)
    return batches


def _say_what_remains(folder: Path, batches: Sequence[Batch], *, may_grow: bool) -> None:
    fits = sum(len(batch.replications) * len(batch.methods) for batch in batches)
    state = f"{'at least ' if may_grow else ''}{fits:,} fits remain"
    logging.getLogger(__name__).info("Reusing the results stored in %s; %s.", folder, state)


def _execute(
    study: Study, batches: Sequence[Batch], asked: int | None, scheduler: str | None
) -> Iterator[tuple[Batch, list[Draws]]]:
    """Run one round's batches, in this process alone if a plugin cannot reach a worker."""
    obstacle = _obstacle_to_workers(study, batches, asked=asked, scheduler=scheduler)
    return workers.execute(batches, 1 if obstacle else _jobs_for(study, batches, asked), scheduler)


def _jobs_for(study: Study, batches: Sequence[Batch], asked: int | None) -> int:
    """Return the number of processes that was asked for, or else one that suits the work."""
    return asked or (1 if _work_of(batches) < SERIAL_WORK else default_jobs(study.cases))


def _obstacle_to_workers(
    study: Study, batches: Sequence[Batch], *, asked: int | None, scheduler: str | None
) -> str | None:
    """Say why a plugin cannot reach the workers that these batches would use, if it cannot.

    That is an error if the user asked for workers.
    """
    if scheduler is None and min(_jobs_for(study, batches, asked), len(batches)) <= 1:
        return None
    obstacle = travel.find_obstacle(travel.plugins_in(batches))
    if obstacle is None or (asked is None and scheduler is None):
        return obstacle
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


def _plan(study: Study, case: Case, wanted: Integers, stored: Stored) -> Iterator[Batch]:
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


def _work_of(batches: Sequence[Batch]) -> int:
    return sum(len(batch.replications) * _work(batch.design, batch.methods) for batch in batches)


def _expected_work(current: Round) -> int:
    """Return the work that the rounds after this one are likely to add."""
    return sum(
        current.expected.get(case.design.key, 0) * _work(case.design, case.methods)
        for case in current.study.cases
    )


def _work(design: Design, methods: Sequence[Method]) -> int:
    """Return a rough measure of one replication's time, in units of an MLE's time per row."""
    cost = sum(method.cost for method in methods) * (1 + len(design.margins))
    return int(design.n * (design.T + 5) * design.fitted.cost * cost)
