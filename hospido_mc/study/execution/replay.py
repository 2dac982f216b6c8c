"""Drawing and fitting one replication on its own."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hospido_mc.core.arrays import AnyArray
from hospido_mc.core.panel import owners
from hospido_mc.designs.generated import GeneratorError
from hospido_mc.designs.simulate import draw_columns
from hospido_mc.errors import InputError, McsimError
from hospido_mc.plugins.loading import PluginSource
from hospido_mc.plugins.tracebacks import explain, tracebacks_shown
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.study import Study, load_study
from hospido_mc.study.draws import Draws
from hospido_mc.study.execution.batch import Batch, run_batch
from hospido_mc.study.execution.recheck import agree, likely_cause
from hospido_mc.study.storage.data_files import load_stored_study
from hospido_mc.study.storage.results import Results, load_results, stored_draws
from hospido_mc.study.storage.revisions import describe_changes, revisions_of


def open_source(
    source: str, seed: int | None, plugins: Sequence[PluginSource]
) -> tuple[Study, Results | None]:
    """Load the study behind a config or a result folder, and that folder's results if any."""
    if not (Path(source) / "manifest.json").exists():
        return load_study(source, seed=seed, plugins=plugins), None
    results = load_results(source)
    return load_stored_study(Path(source), results.manifest, seed, plugins), results


def choose_case(study: Study, number: int) -> Case:
    """Return the design with this number, counted from 1, and its methods."""
    if not 1 <= number <= len(study.cases):
        raise InputError(
            f"there is no design {number}; the study has 1 to {len(study.cases)}. "
            "`mcsim check` lists them."
        )
    return study.cases[number - 1]


def data_set(study: Study, case: Case, replication: int) -> dict[str, list[Any]]:
    """Draw one replication's columns, with the periods before 1 that its lags reach."""
    design = case.design
    try:
        columns = draw_columns(design, study.streams, [replication], design.observed)
    except GeneratorError as error:
        reason = explain(error.__cause__ or error, design.generator)
        raise McsimError(f"the generator failed: {reason}") from None
    rows = columns.time >= 1 - design.depth
    table = {design.model.unit: owners(columns.unit_start) + 1, "period": columns.time}
    table |= {name: np.asarray(column) for name, column in columns.columns.items()}
    return {
        name: (column.astype(int) if _is_whole(column) else column)[rows].tolist()
        for name, column in table.items()
    }


def _is_whole(column: AnyArray) -> bool:
    return bool(((np.abs(column) < 2**53) & (column == np.round(column))).all())


def refit(study: Study, case: Case, replication: int) -> list[Draws]:
    """Draw one replication again and apply every method to it, logging any tracebacks."""
    with tracebacks_shown():
        results = run_batch(Batch(case.design, study.streams, (replication,), case.methods))
    terms = [target.term for target in case.design.targets]
    return [draws.with_terms_if_unknown(terms) for draws in results]


def compare_with_stored(results: Results, number: int, case: Case, again: list[Draws]) -> list[str]:
    """Say how replayed fits compare with stored ones, and raise on an unexplained difference."""
    stored = {
        (entry["label"], entry["solver"]): (entry, draws)
        for entry, draws in stored_draws(results, number)
    }
    stored_model = results.manifest["designs"][number - 1]["model"]
    if stored_model != str(case.design.model):
        return [
            f"The stored fits are of the model {stored_model}. This mcsim reads the config's "
            f"formula as {case.design.model}, so they are not compared."
        ]
    sentences, gaps = [], []
    for method, new in zip(case.methods, again, strict=True):
        if (method.label, method.solver_label) not in stored:
            continue
        entry, old = stored[method.label, method.solver_label]
        old = old.select(old.replication == new.replication[0])
        if not len(old.replication):
            continue
        same = agree(old, new, method)
        changes = describe_changes(entry.get("revisions", {}), revisions_of(case.design, method))
        if changes:
            verdict = "still matches" if same else "differs from"
            sentences.append(
                f"{method.label} has been revised ({'; '.join(changes)}), "
                f"and its fit {verdict} the stored one."
            )
        elif same:
            gaps.append(_gap(old, new))
        else:
            cause = likely_cause(bool(method.plugin or case.design.plugins))
            raise McsimError(f"the stored estimates of {method.label} differ from these. {cause}")
    if gaps:
        subject = "Otherwise this replication" if sentences else "This replication"
        if max(gaps) == 0:
            sentences.append(f"{subject} is identical to the stored one.")
        else:
            sentences.append(f"{subject} matches the stored one up to rounding.")
    return list(dict.fromkeys(sentences)) or ["This replication is not stored."]


def _gap(old: Draws, new: Draws) -> float:
    return 0.0 if old.failure[0] else float(np.abs(old.estimate - new.estimate).max(initial=0))
