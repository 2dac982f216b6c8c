"""Running a study into a folder: compute what is missing, and store it as it finishes."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import joblib
import numpy as np

from hospido_mc.errors import InputError
from hospido_mc.panel import Array
from hospido_mc.study import store, workers
from hospido_mc.study.batch import Batch, Draws
from hospido_mc.study.config import Case, Study, memory_limit, replication_bytes
from hospido_mc.study.manifest import Manifest, describe, read_manifest, write_manifest
from hospido_mc.study.results import Results

BATCH_ROWS = 120_000  # enough to hide Python's overhead, few enough to stay in the L3 cache
BATCH_REPLICATIONS = 250
OUTPUTS = ("summary.csv", "tables.txt", "tables.md", "tables.tex")

Progress = Callable[[int, int], None]  # (work done, work in all)


def run_study(
    study: Study,
    folder: Path,
    jobs: int | None = None,
    fresh: bool = False,
    progress: Progress = lambda done, total: None,
) -> Results:
    """The caller holds `store.locked(folder)`."""
    manifest = describe(study)
    pieces = open_folder(folder, manifest, fresh)
    stored, wanted = store.collect(pieces), np.arange(1, study.replications + 1)
    batches = [batch for case in study.cases for batch in _plan(study, case, wanted, stored)]
    if pieces:
        state = f"{sum(len(b.replications) * len(b.methods) for b in batches):,} fits remain"
        logging.getLogger(__name__).info("Reusing the results stored in %s; %s.", folder, state)

    largest = max(replication_bytes(case.design) for case in study.cases)
    jobs = jobs or max(1, min(joblib.cpu_count(), int(memory_limit() // largest)))
    done, total = 0, sum(map(_work, batches))
    progress(done, total)
    for batch, draws in workers.execute(batches, jobs):
        by_method = {method.key: each for method, each in zip(batch.methods, draws, strict=True)}
        pieces.append(store.Piece(store.origin_of(manifest), batch.design.key, by_method))
        store.write_piece(folder, pieces[-1])
        done += _work(batch)
        progress(done, total)
    return Results(folder, manifest, store.collect(pieces))


def open_folder(folder: Path, manifest: Manifest, fresh: bool) -> list[store.Piece]:
    """Make the folder this study's, and return what it already holds."""
    remedy = "Choose another --out, or add --fresh to discard them."
    if fresh:
        for path in store.piece_paths(folder):
            path.unlink()
    pieces = list(store.read_pieces(folder, discard_damaged=True))
    origins = [piece.origin for piece in pieces]
    summarised = any((folder / name).exists() for name in OUTPUTS)
    if (folder / "manifest.json").exists() and not fresh:
        earlier = read_manifest(folder)
        if not pieces and summarised and _contents(earlier) != _contents(manifest):
            raise InputError(
                f"{folder} holds tables from other settings or code, without the replications "
                f"behind them. {remedy}"
            )
        if pieces and earlier["name"] != manifest["name"]:
            raise InputError(f"{folder} holds results of the study '{earlier['name']}'. {remedy}")
    elif summarised and not pieces and not fresh:
        raise InputError(f"{folder} has a summary or tables that mcsim did not write. {remedy}")
    for origin in origins:
        if difference := describe_difference(origin, manifest):
            raise InputError(f"{folder} holds results {difference}. {remedy}")

    cells = {(d["key"], m["key"]) for d in manifest["designs"] for m in d["methods"]}
    if any(
        (piece.design, method) not in cells or draws.replication[-1] > manifest["replications"]
        for piece in pieces
        for method, draws in piece.draws.items()
    ):
        logging.getLogger(__name__).warning(
            "%s also holds designs, estimators or replications that this run does not ask for. "
            "They stay stored, but the tables will leave them out.",
            folder,
        )
    if fresh:
        for name in OUTPUTS:
            (folder / name).unlink(missing_ok=True)
    write_manifest(folder, manifest)
    return pieces


def describe_difference(origin: Mapping[str, object], manifest: Manifest) -> str | None:
    for key in ("seed", "design_draws"):
        if origin[key] != manifest[key]:
            return f"made with {key} {origin[key]}, not {manifest[key]}"
    if origin["code"] != manifest["code"]:
        return "made by another version of the numerical code"
    return None


def _contents(manifest: Manifest) -> object:
    keys = [(d["key"], [method["key"] for method in d["methods"]]) for d in manifest["designs"]]
    return store.origin_of(manifest), manifest["replications"], keys


def _plan(
    study: Study, case: Case, wanted: Array, stored: Mapping[store.Cell, Draws]
) -> Iterator[Batch]:
    """Batches for the missing replications. Methods that miss the same ones share the data."""
    design, groups = case.design, defaultdict(list)
    for method in {method.key: method for method in case.methods}.values():
        have = stored.get((design.key, method.key))
        missing = wanted if have is None else np.setdiff1d(wanted, have.replication)
        groups[missing.tobytes()].append(method)
    size = min(max(BATCH_ROWS // (design.n * design.T), 1), BATCH_REPLICATIONS)
    for key, methods in groups.items():
        missing = np.frombuffer(key, dtype=wanted.dtype)
        for part in np.array_split(missing, -(-len(missing) // size)) if len(missing) else ():
            yield Batch(design, study.streams, tuple(part.tolist()), tuple(methods))


def _work(batch: Batch) -> int:
    """A rough measure for the progress bar: rows, plus something for each unit's own work."""
    return len(batch.replications) * len(batch.methods) * batch.design.n * (batch.design.T + 10)
