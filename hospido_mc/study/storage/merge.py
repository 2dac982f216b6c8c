"""Joining the folders of a study's shards."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hospido_mc.errors import InputError
from hospido_mc.study.records import Manifest, replications_of
from hospido_mc.study.storage import store
from hospido_mc.study.storage.folder import check_folder, contents, take_over
from hospido_mc.study.storage.imported import (
    carried_imports,
    warn_of_short_imports,
    with_imports,
    without_imports,
)
from hospido_mc.study.storage.manifest import read_manifest
from hospido_mc.study.storage.origin import describe_difference
from hospido_mc.study.storage.results import Results
from hospido_mc.study.storage.revisions import changes_between


def merged_manifest(sources: Sequence[Path]) -> Manifest:
    """Return the manifest of the whole study, and refuse folders that are not its shards."""
    manifests = [without_imports(read_manifest(source)) for source in sources]
    manifest = manifests[0].copy()
    manifest["shard"] = None
    checked = {code for each in manifests for code in each.get("checked_codes", ())}
    if checked:
        manifest["checked_codes"] = sorted(checked)
    for source, other in zip(sources, manifests, strict=True):
        if difference := _mismatch(other, manifest):
            raise InputError(
                f"{source} does not match {sources[0]}: it holds results {difference}."
            )
    return manifest


def merge_folders(sources: Sequence[Path], out: Path) -> Results:
    """Copy the shards' pieces into `out`, whose lock the caller holds.

    Nothing is written unless the study is whole.
    """
    manifest = merged_manifest(sources)
    held = list(store.read_pieces(out, resuming=True))
    check_folder(out, manifest, held, fresh=False)
    pieces = [
        piece
        for source in sources
        for piece in store.read_pieces(source)
        if not describe_difference(piece.origin, manifest)
    ]
    stored = store.collect(pieces)
    shards = [read_manifest(source)["shard"] for source in sources]
    shard_counts = {count for _, count in (shard for shard in shards if shard is not None)}
    _check_whole(manifest, stored, shard_counts)
    manifest["format_version"] = store.format_of(manifest, pieces + held)
    imports = carried_imports(manifest, [*sources, out], pieces + held, fresh=False)
    manifest = with_imports(manifest, imports)
    warn_of_short_imports(manifest)
    take_over(out, manifest, held, fresh=False)
    for piece in pieces:  # a piece's name comes from its content, so repeats fall together
        store.write_piece(out, piece)
    return Results(out, manifest, store.collect(pieces + held))


def _mismatch(other: Manifest, manifest: Manifest) -> str | None:
    if difference := describe_difference(other, manifest):
        return difference
    if changes := changes_between(manifest, other):
        return (
            f"of other revisions ({'; '.join(changes)}). Run the older shards again with the "
            "newer mcsim, which recomputes only what was revised"
        )
    if other.get("level") != manifest.get("level"):
        return "at another level"
    if other.get("until") != manifest.get("until"):
        return "that were run with another --until"
    if other["replications"] != manifest["replications"]:
        return f"of {other['replications']} replications, not {manifest['replications']}"
    if contents(other) != contents(manifest) or other["name"] != manifest["name"]:
        return "of another study, or of other designs, estimators or plugins"
    return None


def _check_whole(
    manifest: Manifest, stored: dict[store.DrawsKey, store.Draws], shard_counts: set[int]
) -> None:
    """Refuse a study that lacks any replication, and name the shards that would have it."""
    lacking: set[int] = set()
    for design in manifest["designs"]:
        wanted = np.arange(1, replications_of(manifest, design) + 1)
        for method in design["methods"]:
            lacking.update(store.missing(stored, (design["key"], method["key"]), wanted).tolist())
    if not lacking:
        return
    if not shard_counts:
        raise InputError(f"{len(lacking):,} replications are missing. Finish the runs first.")
    total = max(shard_counts)
    numbers = {(replication - 1) % total + 1 for replication in lacking}
    shards = [f"{number}/{total}" for number in sorted(numbers)]
    raise InputError(
        f"shards missing or unfinished: {', '.join(shards)}. "
        f"Run each, as with --shard {shards[0]}, and list its folder too."
    )
