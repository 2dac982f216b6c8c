"""Taking over a result folder without mixing or overwriting other results."""

import logging
from collections.abc import Mapping
from pathlib import Path

from hospido_mc.errors import InputError
from hospido_mc.study import store
from hospido_mc.study.manifest import Manifest, read_manifest, write_manifest

OUTPUTS = ("summary.csv", "tables.txt", "tables.md", "tables.tex", "report.html")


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
        if not pieces and summarised and contents(earlier) != contents(manifest):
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
    if fresh or pieces:  # else an interrupted run would leave old tables beside a new manifest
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


def contents(manifest: Manifest) -> object:
    keys = [(d["key"], [method["key"] for method in d["methods"]]) for d in manifest["designs"]]
    return store.origin_of(manifest), manifest["replications"], keys
