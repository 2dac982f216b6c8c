"""One replication on its own: its data set and its fits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hospido_mc.designs.generated import GeneratorError
from hospido_mc.designs.simulate import draw_columns
from hospido_mc.errors import InputError, McsimError
from hospido_mc.panel import owners
from hospido_mc.study.batch import Batch, Draws, run_batch
from hospido_mc.study.config import Study, load_study
from hospido_mc.study.method_config import Case
from hospido_mc.study.plugins import PluginSource, describe
from hospido_mc.study.results import Results, load_results, stored_draws


def open_source(
    source: str, seed: int | None, plugins: Sequence[PluginSource]
) -> tuple[Study, Results | None]:
    """The study behind a config, or behind a folder of results together with those results."""
    if not (Path(source) / "manifest.json").exists():
        return load_study(source, seed=seed, plugins=plugins), None
    results = load_results(source)
    config = {key: value for key, value in results.manifest["config"].items() if key != "report"}
    return load_study(config, seed=seed, plugins=plugins, folder=Path(source)), results


def choose_case(study: Study, number: int) -> Case:
    if not 1 <= number <= len(study.cases):
        raise InputError(
            f"there is no design {number}; the study has 1 to {len(study.cases)}. "
            "`mcsim check` lists them."
        )
    return study.cases[number - 1]


def data_set(study: Study, case: Case, replication: int) -> dict[str, list[Any]]:
    """The model's variables, with the periods before 1 that its lags reach."""
    design = case.design
    try:
        columns = draw_columns(design, study.streams, [replication], design.observed)
    except GeneratorError as error:
        raise McsimError(f"the generator failed: {describe(error.__cause__ or error)}") from None
    rows = columns.time >= 1 - design.model.depth
    table = {design.model.unit: owners(columns.unit_start) + 1, "period": columns.time}
    table |= {name: np.asarray(column) for name, column in columns.columns.items()}
    return {
        name: (column.astype(int) if _is_whole(column) else column)[rows].tolist()
        for name, column in table.items()
    }


def _is_whole(column: np.ndarray) -> bool:
    return bool(((np.abs(column) < 2**53) & (column == np.round(column))).all())


def refit(study: Study, case: Case, replication: int) -> list[Draws]:
    return run_batch(Batch(case.design, study.streams, (replication,), case.methods))


def largest_gap(results: Results, number: int, case: Case, again: list[Draws]) -> float | None:
    """Between the stored estimates and the replayed ones; None if none are stored."""
    stored = {(m["label"], m["solver"]): draws for m, draws in stored_draws(results, number)}
    gaps = []
    for method, new in zip(case.methods, again, strict=True):
        if (old := stored.get((method.label, method.solver_label))) is not None:
            old = old.select(old.replication == new.replication[0])
            if len(old.failure) and old.failure[0] != new.failure[0]:
                gaps.append(np.inf)
            elif len(old.failure):
                gaps.append(
                    0 if old.failure[0] else np.abs(old.estimate - new.estimate).max(initial=0)
                )
    return max(gaps, default=None)
