"""Storing every replication's results, in files called pieces that are never changed.

A piece is an .npz file with one batch of one design. Its header names the design, the methods
and the *origin* (seed, design draws, random streams), so a piece means the same wherever it is
copied. Zip checksums show damage.
"""

import json
import logging
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Integers
from hospido_mc.core.digests import digest
from hospido_mc.errors import InputError, McsimError
from hospido_mc.io.writers import replacing
from hospido_mc.study.draws import TEXTS, Draws, join
from hospido_mc.study.records import Manifest
from hospido_mc.study.storage.lock import locked as locked
from hospido_mc.study.storage.manifest import FIRST_FORMAT, FORMAT_VERSION, SECOND_FORMAT

_PIECE = re.compile(r"replications/piece-[0-9a-f]{16}-[0-9]+-[0-9a-f]{8}\.npz")
DrawsKey = tuple[str, str]  # the key of a design, and the stored key of a method


@dataclass(frozen=True)
class Piece:
    """The contents of one stored file: the results of one batch."""

    origin: Mapping[str, Any]
    design: str
    draws: Mapping[str, Draws]  # by method; all have the same replications
    path: Path | None = None  # the file that it was read from

    @property
    def format_version(self) -> int:
        """Return the earliest stored format that can hold this piece."""
        has_further = any(each.further for each in self.draws.values())
        return SECOND_FORMAT if has_further else FIRST_FORMAT


def is_piece(name: str) -> bool:
    """Say whether this name, relative to the folder, has the two checksums that mark a piece."""
    return bool(_PIECE.fullmatch(name))


def piece_paths(folder: Path) -> list[Path]:
    """Return the paths of the folder's pieces. Any other file in replications/ is the user's."""
    paths = (folder / "replications").glob("piece-*.npz")
    return sorted(p for p in paths if is_piece(f"replications/{p.name}") and not p.is_dir())


def write_piece(folder: Path, piece: Piece) -> None:
    """Store a piece under a name that comes from its header and its replications."""
    draws = list(piece.draws.values())
    texts = np.array([(each.failure, each.computed) for each in draws])
    columns = [array for each in draws for array in (each.estimate, each.std_error, each.seconds)]
    phrases, codes = np.unique(texts.astype(str), return_inverse=True)
    header: dict[str, Any] = {
        "format_version": piece.format_version,
        "origin": piece.origin,
        "design": piece.design,
        "terms": {method: each.terms for method, each in piece.draws.items()},
        "phrases": phrases.tolist(),
    }
    members: dict[str, Any] = {
        "texts": codes.reshape(texts.shape).astype(np.int32),
        "values": np.column_stack(columns),
    }
    if piece.format_version > FIRST_FORMAT:
        header["further"] = {method: sorted(each.further) for method, each in piece.draws.items()}
        for position, each in enumerate(draws):  # the position tells whose result it is
            for name, values in each.further.items():
                members[f"{position}.{name}"] = values.astype(str if name in TEXTS else float)
    numbers = draws[0].replication
    name = f"piece-{piece.design}-{numbers[0]}-{digest([header, numbers.tolist()])[:8]}.npz"
    path = folder / "replications" / name
    if path.is_symlink():
        if read_piece(path):
            return
        raise InputError(f"the link {path} leads to no whole piece. Remove it.")
    with replacing(path) as file:
        np.savez(
            file,
            header=np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
            replication=numbers,
            **members,
        )


def read_piece(path: Path) -> Piece | None:
    """Read the piece in this file, or return None if the file is damaged."""
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            if archive.testzip() is not None:
                return None
            file.seek(0)
            stored = dict(np.load(file, allow_pickle=False))
        header = json.loads(stored["header"].tobytes())
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer mcsim. Upgrade hospido-mc.")
        return Piece(header["origin"], header["design"], _unpack(header, stored), path)
    except InputError:
        raise
    except PermissionError as error:
        raise McsimError(f"cannot read {path}: {error.strerror}.") from None
    except Exception:  # damage surfaces as almost any error in the zip and array readers
        return None


def _unpack(header: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, Draws]:
    """Split a piece by method. Each has its estimates, its standard errors and its seconds."""
    phrases = np.array(header["phrases"], dtype=object)
    draws: dict[str, Draws] = {}
    remaining = stored["values"]
    for codes, (method, terms) in zip(stored["texts"], header["terms"].items(), strict=True):
        k = len(terms)
        estimate, std_error, seconds, remaining = np.split(remaining, [k, 2 * k, 2 * k + 1], axis=1)
        failure, computed = phrases[codes]
        position, names = len(draws), header.get("further", {}).get(method, ())
        draws[method] = Draws(
            terms=tuple(terms),
            replication=stored["replication"],
            estimate=estimate,
            std_error=std_error,
            failure=failure,
            seconds=seconds[:, 0],
            computed=computed,
            further={
                name: stored[f"{position}.{name}"].astype(object if name in TEXTS else float)
                for name in names
            },
        )
    return draws


def read_pieces(folder: Path, *, resuming: bool = False) -> Iterator[Piece]:
    """Yield the folder's undamaged pieces, and warn of each damaged one."""
    for path in piece_paths(folder):
        piece = read_piece(path)
        if piece is not None:
            yield piece
            continue
        action = "will be recomputed" if resuming else "is left out; a new run restores it"
        logging.getLogger(__name__).warning("%s is damaged and %s.", path, action)


def collect(pieces: list[Piece]) -> dict[DrawsKey, Draws]:
    """Gather the replications of each design and method, in order and each once."""
    found = defaultdict(list)
    for piece in pieces:
        for method, draws in piece.draws.items():
            found[piece.design, method].append(draws)
    stored = {}
    for key, group in found.items():
        joined = join(group)
        _, first_of_each = np.unique(joined.replication, return_index=True)
        stored[key] = joined.select(first_of_each)
    return stored


def missing(stored: Mapping[DrawsKey, Draws], key: DrawsKey, wanted: Integers) -> Integers:
    """Return those of the `wanted` replications that are not stored under this key."""
    return np.setdiff1d(wanted, stored[key].replication) if key in stored else wanted


def format_of(manifest: Manifest, pieces: Iterable[Piece]) -> int:
    """Return the earliest stored format that can hold this manifest and these pieces."""
    return max([manifest["format_version"], *(piece.format_version for piece in pieces)])
