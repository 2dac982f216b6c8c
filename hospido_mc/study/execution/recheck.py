"""Recomputing a stored replication, to see that today's code still gives what was stored."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from hospido_mc.core.arrays import Mask
from hospido_mc.errors import InputError
from hospido_mc.estimators.method import Method
from hospido_mc.study.config.study import Study
from hospido_mc.study.draws import P_VALUE, TEXTS, Draws
from hospido_mc.study.execution import workers
from hospido_mc.study.execution.batch import Batch
from hospido_mc.study.storage import store
from hospido_mc.study.storage.folder import REMEDY
from hospido_mc.study.storage.revisions import stored_key

ROUNDING = 1e-6  # well above what processors differ by, even after an iterative fit


def check_stored(
    study: Study, folder: Path, stored: Mapping[store.DrawsKey, Draws], scheduler: str | None
) -> None:
    """Refuse to build on stored results that do not come out the same again."""
    batches = list(_samples(study, stored))
    if not batches:
        return
    for batch, results in workers.execute(batches, 1, scheduler):
        for method, new in zip(batch.methods, results, strict=True):
            old = stored[batch.design.key, stored_key(batch.design, method)]
            old = old.select(old.replication == batch.replications[0])
            if not agree(old, new, method):
                number = [case.design.key for case in study.cases].index(batch.design.key) + 1
                raise InputError(
                    f"{folder} holds results that do not come out the same again: "
                    f"{method.label} in design {number}, replication {batch.replications[0]}. "
                    f"{likely_cause(bool(method.plugin or batch.design.plugins))} {REMEDY}"
                )


def likely_cause(uses_plugin: bool) -> str:
    """Say why a replication might differ from the stored one although no revision does."""
    if uses_plugin:
        return (
            "The plugin, or something that it reads, has changed, or it draws random numbers "
            "without its `rng` argument."
        )
    return "They were made by other code, or with other versions of its libraries."


def agree(old: Draws, new: Draws, method: Method) -> bool:
    """Say whether two runs of one replication differ by no more than rounding."""
    return bool(agreeing(old, new, method)[0])


def agreeing(old: Draws, new: Draws, method: Method) -> Mask:
    """Say for each replication whether its two runs differ by no more than rounding."""
    # The reasons are not compared, since they may have been reworded.
    old_failed, new_failed = old.failure != "", new.failure != ""
    if old.terms != new.terms:
        return old_failed & new_failed
    tolerance = max(ROUNDING, method.solver.tolerance)
    # An estimate is measured against its standard error too, since a flat likelihood pins it less.
    scale = np.abs(old.estimate) + np.nan_to_num(old.std_error, nan=1.0, posinf=1.0)
    scale = np.nan_to_num(scale, nan=0.0, posinf=0.0)
    same = np.isclose(
        new.estimate, old.estimate, rtol=0, atol=tolerance * scale + 1e-12, equal_nan=True
    )
    same &= np.isclose(new.std_error, old.std_error, rtol=100 * tolerance, equal_nan=True)
    for name in {*old.further, *new.further} - {*TEXTS}:
        # Intervals and the like are on the estimate's scale, and p-values on their own.
        allowed = 100 * tolerance * (1 if name.startswith(P_VALUE) else scale)
        same &= np.isclose(new.get(name), old.get(name), atol=allowed, equal_nan=True)
    return np.where(old_failed | new_failed, old_failed & new_failed, same.all(axis=1))


def _samples(study: Study, stored: Mapping[store.DrawsKey, Draws]) -> Iterator[Batch]:
    """Yield one replication of each method, in the smallest stored design of each kind."""
    covered = set()
    for case in sorted(study.cases, key=lambda case: case.design.n * case.design.T):
        design, by_replication = case.design, defaultdict(list)
        families = (design.family.name, design.fitted.name)
        model = (families, str(design.model), design.sampling, str(design.generator))
        for method in case.methods:
            draws = stored.get((design.key, stored_key(design, method)))
            if draws is None or (model, method.key) in covered:
                continue
            covered.add((model, method.key))
            successes = draws.replication[draws.failure == ""]
            number = successes[0] if len(successes) else draws.replication[0]
            by_replication[int(number)].append(method)
        for number, methods in by_replication.items():
            yield Batch(design, study.streams, (number,), tuple(methods))
