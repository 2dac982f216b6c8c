"""Joining the folders of a study's shards."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hospido_mc.errors import InputError
from hospido_mc.study import store
from hospido_mc.study.folder import contents, describe_difference, open_folder
from hospido_mc.study.manifest import Manifest, read_manifest
from hospido_mc.study.results import Results


def merge_folders(sources: Sequence[Path], out: Path) -> Results:
    """The caller holds `store.locked(out)`. Nothing is written unless the study is whole."""
    manifests = [read_manifest(source) for source in sources]
    manifest = manifests[0] | {"shard": None}
    for source, other in zip(sources, manifests, strict=True):
        difference = describe_difference(other, manifest)
        if not difference and other["replications"] != manifest["replications"]:
            difference = f"of {other['replications']} replications, not {manifest['replications']}"
        if not difference and (contents(other), other["name"]) != (
            contents(manifest),
            manifest["name"],
        ):
            difference = "of another study, or of other designs or estimators"
        if difference:
            raise InputError(
                f"{source} does not match {sources[0]}: it holds results {difference}."
            )
    origin = store.origin_of(manifest)
    pieces = [p for source in sources for p in store.read_pieces(source) if p.origin == origin]
    cells = store.collect(pieces)
    _check_whole(manifest, cells, {m["shard"][1] for m in manifests if m["shard"]})
    open_folder(out, manifest, fresh=False)
    for piece in pieces:  # a piece's name comes from its content, so repeats fall together
        store.write_piece(out, piece)
    return Results(out, manifest, cells)


def _check_whole(
    manifest: Manifest, cells: dict[store.Cell, store.Draws], counts: set[int]
) -> None:
    short = np.zeros(manifest["replications"] + 1, dtype=bool)
    wanted = np.arange(1, manifest["replications"] + 1)
    for design in manifest["designs"]:
        for method in design["methods"]:
            short[store.missing(cells, (design["key"], method["key"]), wanted)] = True
    if not short.any():
        return
    if not counts:
        raise InputError(f"{short.sum():,} replications are missing. Finish the runs first.")
    total = max(counts)
    shards = [f"{i}/{total}" for i in np.unique((np.flatnonzero(short) - 1) % total + 1)]
    raise InputError(
        f"shards missing or unfinished: {', '.join(shards)}. "
        f"Run each, as with --shard {shards[0]}, and list its folder too."
    )
