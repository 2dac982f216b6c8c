"""From a formula and a user's data to a checked panel, with a count of every row left out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hospido_mc.core.arrays import AnyArray, Integers
from hospido_mc.core.panel import group_sums
from hospido_mc.errors import InputError
from hospido_mc.families import Family
from hospido_mc.fitting.data.dummies import Predicted
from hospido_mc.fitting.data.spelling import read_wording
from hospido_mc.fitting.request import Reading, Request
from hospido_mc.formula.arithmetic import spans_periods
from hospido_mc.formula.columns import Labels, as_numbers
from hospido_mc.formula.equations import expand_model
from hospido_mc.formula.model import Model, build_model
from hospido_mc.formula.named_bases import check_bases_are_used, with_absorbed_terms
from hospido_mc.formula.ready_lags import Match, as_outcome_lags, find_ready_lags
from hospido_mc.formula.sampling import Sampling
from hospido_mc.formula.syntax import CATEGORICAL, Node
from hospido_mc.formula.terms import Formula
from hospido_mc.io.dataset import Dataset, arrange


@dataclass(frozen=True)
class Dropped:
    """The rows that were left out for one reason."""

    reason: str
    rows: int
    units: int  # that lose their last row for this reason


@dataclass(frozen=True)
class ModelData:
    """A user's data, and the model's panel within them."""

    formula: Formula
    sampling: Sampling
    time: str | None
    reading: Reading
    dataset: Dataset
    model: Model
    dropped: tuple[Dropped, ...]
    ready_lags: Mapping[str, Match]  # by period, or without `time`, by the order of the rows
    index: pd.Index | None  # of the user's pandas frame
    extra: Mapping[str, Node]  # the columns outside the formula that options name
    predicted: tuple[Predicted, ...] = ()

    @property
    def ids(self) -> AnyArray:
        """Return the user's ids of the panel's units."""
        return self.dataset.ids[group_sums(self.model.kept, self.dataset.columns.unit_start) > 0]

    @property
    def rows(self) -> Integers:
        """Return the place in the user's table of each of the panel's rows."""
        return np.arange(self.dataset.n_rows)[self.dataset.rows][self.model.kept]

    @property
    def outcome_levels(self) -> tuple[str, ...]:
        """Return the names of an ordered outcome's categories, or none for any other outcome."""
        outcome = self.model.factors[self.formula.outcome]
        return outcome.levels if isinstance(outcome, Labels) and not self.formula.nominal else ()


def frame_index(data: Any) -> pd.Index | None:
    """Return the labels of a pandas frame's rows, or None for other data."""
    return data.index if isinstance(data, pd.DataFrame) else None


def categorical_names(nodes: Sequence[Node], grouped: Sequence[Node]) -> set[str]:
    """Return the variables that are put in C(), compared with text, or only group the rows."""
    used_otherwise = Counter(name for node in nodes for name in node.names())
    used_otherwise.subtract(node.value for node in grouped if node.kind == "name")
    return {name for name, count in used_otherwise.items() if count == 0} | {
        arg.value
        for node in nodes
        for part in node.walk()
        if part.is_call(*CATEGORICAL) or any(arg.kind == "text" for arg in part.args)
        for arg in part.args
    }


def load(request: Request, data: Any) -> ModelData:
    """Read the columns that the request names, and build its model from them."""
    wording = read_wording(request, data)
    table, sampling, extra, time = wording.table, wording.sampling, wording.extra, wording.time
    formula = expand_model(wording.sides, request.family.role, request.family.nominal)

    nodes = [*formula.nodes, *extra.values(), *sampling.nodes]
    if time is None and any(map(spans_periods, nodes)):
        raise InputError(
            "a lag, lead or difference needs to know the periods. Name their column with --time."
        )
    if time == formula.unit:
        raise InputError(f"'{time}' cannot be both the unit and the period.")
    used = {formula.unit, time, *(name for node in nodes for name in node.names())}
    table = replace(table, columns={n: c for n, c in table.columns.items() if n in used})
    grouped = formula.group_factors + sampling.cluster_factors
    dataset = arrange(table, formula.unit, time, categorical_names(nodes, grouped))
    dataset = replace(dataset, warnings=(*wording.warnings, *dataset.warnings))
    if any(map(spans_periods, nodes)):
        dataset.check_spacing()
    if time is None:
        dataset = replace(dataset, columns=dataset.columns.numbered_by_row())

    build = partial(
        build_model,
        columns=dataset.columns,
        extra=extra,
        reserved=request.reserved,
        sampling=sampling,
    )
    model = build(formula)
    dropped = _count_dropped(dataset, model)
    if not model.panel.n_rows:
        raise InputError(_nothing_left(dataset, dropped))
    has_intercept = any(method.estimator.has_intercept for method in request.methods.values())
    if not has_intercept and (formula := with_absorbed_terms(formula, model)).absorbed:
        model = build(formula)
    check_bases_are_used(formula, model, has_intercept)
    model = _without_unused_levels(formula, model, request.family)
    ready_lags = find_ready_lags(formula, dataset.columns, model)
    if time is not None and ready_lags:
        dataset.check_spacing()
        lags = {**model.panel.outcome_lags, **as_outcome_lags(ready_lags)}
        model = replace(model, panel=replace(model.panel, outcome_lags=lags))
    return ModelData(
        formula=formula,
        sampling=sampling,
        time=time,
        reading=request.reading,
        dataset=dataset,
        model=model,
        dropped=dropped,
        ready_lags=ready_lags,
        index=frame_index(data),
        extra=extra,
    )


def leave_out(
    loaded: ModelData, request: Request, predicted: Sequence[Predicted], reason: str
) -> ModelData:
    """Return the data with the model built anew without these rows, which still supply lags."""
    formula, before = loaded.formula, loaded.model
    lost = np.zeros(len(before.kept), dtype=bool)
    lost[np.concatenate([each.rows for each in predicted])] = True
    model = build_model(
        formula,
        loaded.dataset.columns,
        before.kept & ~lost,
        loaded.extra,
        reserved=request.reserved,
        sampling=loaded.sampling,
    )
    model = _without_unused_levels(formula, model, request.family)
    lags = {n: lag for n, lag in before.panel.outcome_lags.items() if n in model.panel.terms}
    excluded = {**before.excluded, reason: lost | before.excluded.get(reason, False)}
    model = replace(model, panel=replace(model.panel, outcome_lags=lags), excluded=excluded)
    earlier = next(
        (each for each in loaded.dropped if each.reason == reason), Dropped(reason, 0, 0)
    )
    units = before.panel.n_units - model.panel.n_units
    count = Dropped(reason, earlier.rows + int(lost.sum()), earlier.units + units)
    dropped = (*(each for each in loaded.dropped if each is not earlier), count)
    return replace(loaded, model=model, dropped=dropped, predicted=(*loaded.predicted, *predicted))


def _without_unused_levels(formula: Formula, model: Model, family: type[Family]) -> Model:
    outcome = model.factors[formula.outcome]
    if not (isinstance(outcome, Labels) and (family.ordinal or family.nominal)):
        return model
    used = np.unique(model.panel.y)
    rank = np.where(np.isin(outcome.codes, used), np.searchsorted(used, outcome.codes), np.nan)
    ranked = Labels(rank, tuple(outcome.levels[int(code)] for code in used), ordered=True)
    return replace(
        model,
        panel=replace(
            model.panel, y=rank[model.kept], levels=ranked.levels if formula.nominal else ()
        ),
        factors={**model.factors, formula.outcome: ranked},
    )


def _count_dropped(dataset: Dataset, model: Model) -> tuple[Dropped, ...]:
    """Count the rows and units that are left out, each under the first reason that applies."""
    start = dataset.columns.unit_start
    dropped = [Dropped("missing unit or period", dataset.n_rows - len(model.kept), 0)]
    if not model.kept.all():
        incomplete = np.zeros(len(model.kept), dtype=bool)
        for node, column in model.factors.items():
            if not spans_periods(node):
                incomplete |= np.isnan(as_numbers(column))
        incomplete &= ~model.kept  # an unselected row may lack the first equation's values
        reasons = {**model.excluded, "missing values": incomplete, "lag not observed": ~model.kept}
        left, units = np.ones(len(model.kept), dtype=bool), len(start) - 1
        for reason, applies in reasons.items():
            rows, left = int((left & applies).sum()), left & ~applies
            units_left = int((group_sums(left, start) > 0).sum())
            dropped.append(Dropped(str(reason), rows, units - units_left))
            units = units_left
    return tuple(each for each in dropped if each.rows)


def _nothing_left(dataset: Dataset, dropped: Sequence[Dropped]) -> str:
    reasons = "; ".join(f"{each.reason}: {each.rows:,}" for each in dropped)
    message = f"no row has everything that the formula needs ({reasons})."
    if any(each.reason == "lag not observed" for each in dropped):
        message += f" {step_advice(dataset)}"
    return message


def step_advice(dataset: Dataset) -> str:
    """Say which periods are taken to be adjacent, and what to do if that is wrong."""
    return (
        f"Adjacent periods are taken to be {dataset.step or 1} apart. If they are dates or "
        "unevenly spaced, number them 1, 2, 3, ..."
    )


def check_outcome(loaded: ModelData, family: Family) -> None:
    """Refuse an outcome that the family cannot have."""
    y, name = loaded.model.panel.y, loaded.formula.outcome
    levels = loaded.outcome_levels
    if levels and family.outcomes != len(levels):
        raise InputError(
            f"the outcome '{name}' holds {len(levels)} ordered categories, which the {family.name} "
            f"family does not fit. Use an ordered family, or write I({name} == '{levels[-1]}')."
        )
    _check_second_outcome(loaded, family)
    wrong = ~family.accepts(y)
    if not wrong.any():
        return
    row, values = int(np.argmax(wrong)), np.unique(y)
    remedy = "Recode it, or choose another --family."
    if len(values) == 2 and family.outcomes == 2:
        low, high = values
        remedy = f"It is coded {low:g}/{high:g}; write I({name} == {high:g}) before the ~."
    place = loaded.dataset.columns.locate(int(np.flatnonzero(loaded.model.kept)[row]))
    raise InputError(
        f"the {family.name} family needs outcomes that are {family.support}, "
        f"but {name} is {y[row]:g} {place}. {remedy}"
    )


def _check_second_outcome(loaded: ModelData, family: Family) -> None:
    second = loaded.model.panel.second
    if second is None or family.accepts_second(second.y).all():
        return
    row = int(np.argmin(family.accepts_second(second.y)))
    place = loaded.dataset.columns.locate(int(np.flatnonzero(loaded.model.kept)[row]))
    raise InputError(
        f"the {family.name} family's second outcome must be {family.second_support}, but "
        f"{second.name} is {second.y[row]:g} {place}. Recode it, as in I({second.name} == 2)."
    )
