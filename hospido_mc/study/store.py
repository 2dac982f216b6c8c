"""Every replication's results, kept in pieces that are written once and never changed.

A piece is an .npz file with one batch of one design. Its header names the design, the methods
and the *origin* (seed, design draws, code), so a piece means the same wherever it is copied.
Zip checksums show damage.
"""

import json
import logging
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from hospido_mc.designs.design import digest
from hospido_mc.errors import InputError, McsimError
from hospido_mc.files import PARTIAL, replacing
from hospido_mc.panel import Array
from hospido_mc.study.batch import Draws, join
from hospido_mc.study.manifest import FORMAT_VERSION, Manifest

ORIGIN = ("seed", "design_draws", "code")
Cell = tuple[str, str]  # the keys of a design and of a method


@dataclass(frozen=True)
class Piece:
    origin: Mapping[str, Any]
    design: str
    draws: Mapping[str, Draws]  # by method; all have the same replications


def origin_of(manifest: Manifest) -> dict[str, Any]:
    return {key: manifest[key] for key in ORIGIN}


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Sole use of the folder. The system frees the lock if its holder is killed."""
    lock = filelock.FileLock(folder / ".lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise McsimError(
            f"another mcsim is working in {folder}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(f"cannot use {folder} for results: {error.strerror}.") from None
    try:
        for leftover in [*folder.glob(f".*{PARTIAL}"), *folder.glob(f"*/.*{PARTIAL}")]:
            leftover.unlink()
        yield
    finally:
        lock.release()


def piece_paths(folder: Path) -> list[Path]:
    return sorted((folder / "replications").glob("piece-*.npz"))


def write_piece(folder: Path, piece: Piece) -> None:
    draws = list(piece.draws.values())
    texts = np.array([(d.failure, d.computed) for d in draws])
    phrases, codes = np.unique(texts.astype(str), return_inverse=True)
    header = {
        "format_version": FORMAT_VERSION,
        "origin": piece.origin,
        "design": piece.design,
        "terms": {method: d.terms for method, d in piece.draws.items()},
        "phrases": phrases.tolist(),
    }
    numbers = draws[0].replication
    name = f"piece-{piece.design}-{numbers[0]}-{digest([header, numbers.tolist()])[:8]}.npz"
    with replacing(folder / "replications" / name) as file:
        np.savez(
            file,
            header=np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
            replication=numbers,
            texts=codes.reshape(texts.shape).astype(np.int32),
            values=np.column_stack(
                [c for d in draws for c in (d.estimate, d.std_error, d.seconds)]
            ),
        )


def read_piece(path: Path) -> Piece | None:
    """None if the file is damaged."""
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            if archive.testzip() is not None:
                return None
            file.seek(0)
            stored = dict(np.load(file, allow_pickle=False))
        header = json.loads(stored["header"].tobytes())
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer mcsim. Upgrade hospido-mc.")
        phrases, draws, at = np.array(header["phrases"], dtype=object), {}, 0
        for codes, (method, terms) in zip(stored["texts"], header["terms"].items(), strict=True):
            k = len(terms)
            estimate, error, seconds = np.split(stored["values"][:, at:], [k, 2 * k], axis=1)
            failure, computed = phrases[codes]
            draws[method] = Draws(
                tuple(terms),
                stored["replication"],
                estimate,
                error,
                failure,
                seconds[:, 0],
                computed,
            )
            at += 2 * k + 1
        return Piece(header["origin"], header["design"], draws)
    except InputError:
        raise
    except PermissionError as error:
        raise McsimError(f"cannot read {path}: {error.strerror}.") from None
    except Exception:  # damage surfaces as almost any error in the zip and array readers
        return None


def read_pieces(folder: Path, discard_damaged: bool = False) -> Iterator[Piece]:
    for path in piece_paths(folder):
        if (piece := read_piece(path)) is not None:
            yield piece
            continue
        action = "will be recomputed" if discard_damaged else "is left out; a new run restores it"
        logging.getLogger(__name__).warning("%s is damaged and %s.", path, action)
        if discard_damaged:
            path.unlink()


def collect(pieces: list[Piece]) -> dict[Cell, Draws]:
    """Each cell's replications in order, each once."""
    parts = defaultdict(list)
    for piece in pieces:
        for method, draws in piece.draws.items():
            parts[piece.design, method].append(draws)
    cells = {}
    for cell, group in parts.items():
        joined = join(group)
        cells[cell] = joined.select(np.unique(joined.replication, return_index=True)[1])
    return cells


def missing(cells: Mapping[Cell, Draws], cell: Cell, wanted: Array) -> Array:
    """Which of the `wanted` replications the cell does not have."""
    return np.setdiff1d(wanted, cells[cell].replication) if cell in cells else wanted
