"""Adding estimates that were made elsewhere to a result folder, or taking them out again."""

import hashlib
import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.wording import in_words
from hospido_mc.errors import InputError, check_text, suggest
from hospido_mc.io.writers import remove
from hospido_mc.study.draws import Draws
from hospido_mc.study.exchange.estimates_file import EstimatesFile, draws_by_design
from hospido_mc.study.records import ImportRecord, Manifest
from hospido_mc.study.storage import store
from hospido_mc.study.storage.data_ids import DATA_ID, data_revisions
from hospido_mc.study.storage.imported import KEY_PREFIX, belongs_to, is_imported, with_imports
from hospido_mc.study.storage.manifest import write_manifest
from hospido_mc.study.storage.origin import origin_of
from hospido_mc.study.storage.outputs import Outputs
from hospido_mc.study.storage.results import Results, stored_draws

LONGEST_LABEL = 100
FEWEST_PAIRS = 20  # with fewer, even a high correlation could be chance
CHANCE = 3  # standard errors, beyond which a correlation is no accident


def add_estimates(
    results: Results, file: EstimatesFile, label: str, designs: Sequence[int], *, force: bool
) -> None:
    """Store a file's estimates under a label. The caller holds the folder's lock.

    Everything is checked before anything is written, and the estimates count only once the
    manifest has been replaced, so an import that is refused or interrupted changes no result.
    """
    folder, manifest = results.folder, results.manifest
    _check_label(label)
    _check_whole_study(results)
    numbers = _chosen(manifest, designs)
    replaced = _under_label(manifest, label, designs)
    if replaced and not force:
        raise InputError(
            f"{folder} already holds estimates imported as '{label}', from {replaced[0]['file']}. "
            "Choose another --label, or add --force to replace them."
        )
    by_design = draws_by_design(file, manifest, numbers)
    added = [_record(manifest, n, draws, label, file) for n, draws in by_design.items()]
    kept = [record for record in manifest.get("imports", ()) if record not in replaced]
    changed = with_imports(manifest, kept + added)
    for record, draws in zip(added, by_design.values(), strict=True):
        piece = store.Piece(origin_of(manifest), record["design"], {record["key"]: draws})
        store.write_piece(folder, piece)
    _commit(folder, changed)
    _say_what_came(label, file, by_design)
    if np.isnan(file.data_id[file.filled & ~np.isnan(file.estimate)]).any():
        _say_whether_data_match(results, by_design)


def remove_estimates(results: Results, label: str, designs: Sequence[int]) -> None:
    """Delete the estimates that were imported under a label. The caller holds the folder's lock."""
    manifest = results.manifest
    _check_whole_study(results)
    _chosen(manifest, designs)
    records, removed = manifest.get("imports", []), _under_label(manifest, label, designs)
    if not removed:
        hint = f" {suggest(label, [each['label'] for each in records])}" if records else ""
        raise InputError(f"{results.folder} holds no such estimates imported as '{label}'.{hint}")
    _commit(results.folder, with_imports(manifest, [r for r in records if r not in removed]))


def _check_label(label: str) -> None:
    check_text("label", label)
    if not (0 < len(label) <= LONGEST_LABEL and label.isprintable() and label == label.strip()):
        raise InputError(
            f"the label must be one line of 1 to {LONGEST_LABEL} characters, with no space at "
            "either end."
        )


def _check_whole_study(results: Results) -> None:
    if not results.has_replications:
        raise InputError(f"{results.folder} holds no replications. Run the study first.")
    if (shard := results.manifest["shard"]) and shard[1] > 1:
        raise InputError(
            f"{results.folder} holds one shard of a study. Merge the shards, and import the "
            "estimates into the merged folder."
        )


def _chosen(manifest: Manifest, designs: Sequence[int]) -> list[int]:
    """Return the numbers of the designs that were asked for, or of all if none was."""
    every = range(1, len(manifest["designs"]) + 1)
    for number in designs:
        if number not in every:
            raise InputError(f"there is no design {number}; the study has 1 to {len(every)}.")
    return [number for number in every if number in designs or not designs]


def _under_label(manifest: Manifest, label: str, designs: Sequence[int]) -> list[ImportRecord]:
    """Return the imports with this label in these designs, or anywhere if none is named."""
    chosen = [manifest["designs"][number - 1] for number in designs]
    return [
        record
        for record in manifest.get("imports", ())
        if record["label"] == label and (not chosen or any(belongs_to(record, d) for d in chosen))
    ]


def _record(
    manifest: Manifest, number: int, draws: Draws, label: str, file: EstimatesFile
) -> ImportRecord:
    design = manifest["designs"][number - 1]
    content = repr(draws.terms).encode() + draws.estimate.tobytes() + draws.std_error.tobytes()
    return {
        "label": label,
        "file": Path(file.table.name).name,
        "key": KEY_PREFIX + hashlib.sha256(content).hexdigest()[:16],
        "design": design["key"],
        "number": number,
        "revisions": data_revisions(design),
        "replications": len(draws.replication),
    }


def _commit(folder: Path, manifest: Manifest) -> None:
    """Write the changed manifest, and then delete the imported pieces that it does not list."""
    outputs = Outputs.read(folder)
    outputs.update({}, obsolete=outputs.names)  # or an interruption would leave outdated tables
    write_manifest(folder, manifest)
    listed = {(record["design"], record["key"]) for record in manifest.get("imports", ())}
    for path in store.piece_paths(folder):
        piece = store.read_piece(path)
        if (
            piece
            and is_imported(piece)
            and not any((piece.design, k) in listed for k in piece.draws)
        ):
            remove(path)


def _say_what_came(label: str, file: EstimatesFile, by_design: Mapping[int, Draws]) -> None:
    failures = np.concatenate([draws.failure != "" for draws in by_design.values()])
    terms = dict.fromkeys(term for draws in by_design.values() for term in draws.terms)
    log = logging.getLogger(__name__)
    log.info(
        "Imported %s fits as %s, with estimates of %s; %s of them failed.",
        f"{len(failures):,}",
        label,
        in_words(list(terms)),
        f"{failures.sum():,}",
    )
    if np.isnan(file.std_error).all():
        log.info("No row has a std_error, so %s has no coverage or tests.", label)


def _say_whether_data_match(results: Results, by_design: Mapping[int, Draws]) -> None:
    """Warn of estimates without ids that do not move with ours, as those of the same data do."""
    verdicts = {str(n): _moves_with_ours(results, n, draws) for n, draws in by_design.items()}
    log, seed = logging.getLogger(__name__), results.manifest["seed"]
    if unrelated := [number for number, verdict in verdicts.items() if verdict is False]:
        log.warning(
            "In design(s) %s, the imported estimates are not clearly correlated with those of any "
            "estimator here, so they may come from other data than this study's (seed %s). To "
            "make sure, copy the data's column %s into the estimates, and import with --force.",
            in_words(unrelated),
            seed,
            DATA_ID,
        )
    elif None in verdicts.values():
        log.info(
            "Without the column %s, nothing shows that the estimates come from this study's data "
            "(seed %s), so that is taken on trust.",
            DATA_ID,
            seed,
        )


def _moves_with_ours(results: Results, number: int, theirs: Draws) -> bool | None:
    """Say whether the estimates are correlated with some of ours, or None if too few can tell."""
    evidence = []
    for method, ours in stored_draws(results, number):
        for term in () if method.get("imported") else set(ours.terms) & set(theirs.terms):
            first = ours.estimate[:, ours.terms.index(term)]
            second = theirs.estimate[ours.replication - 1, theirs.terms.index(term)]
            both = np.isfinite(first) & np.isfinite(second)
            if both.sum() >= FEWEST_PAIRS:
                correlation = _rank_correlation(first[both], second[both])
                evidence.append(correlation * math.sqrt(both.sum() - 1) > CHANCE)
    return any(evidence) if evidence else None


def _rank_correlation(first: Floats, second: Floats) -> float:
    """Return Spearman's correlation, which outliers cannot sway, or 0 if either is constant."""
    from scipy.stats import spearmanr

    return float(spearmanr(first, second).statistic) if np.ptp(first) and np.ptp(second) else 0.0
