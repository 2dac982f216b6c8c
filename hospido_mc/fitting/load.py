"""From a formula and a user's data to a checked panel, with a count of every row left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hospido_mc.data.arithmetic import lag_depth
from hospido_mc.data.dataset import Dataset, arrange
from hospido_mc.data.formula import Formula
from hospido_mc.data.model import CATEGORICAL, Labels, Model, build_model
from hospido_mc.data.readers import read_sheet
from hospido_mc.data.syntax import Node
from hospido_mc.errors import InputError
from hospido_mc.families import Family
from hospido_mc.panel import Array, group_sums


@dataclass(frozen=True)
class Dropped:
    reason: str
    rows: int
    units: int  # that lose their last row for this reason


@dataclass(frozen=True)
class Loaded:
    formula: Formula
    time: str | None
    dataset: Dataset
    model: Model
    dropped: tuple[Dropped, ...]

    @property
    def ids(self) -> Array:
        """Of the panel's units."""
        return self.dataset.ids[group_sums(self.model.kept, self.dataset.columns.unit_start) > 0]

    @property
    def rows(self) -> Array:
        """The place in the user's table of each of the panel's rows."""
        return np.arange(self.dataset.n_rows)[self.dataset.rows][self.model.kept]


def read_dataset(
    formula: Formula, data: Any, time: str | None, extra: Mapping[str, Node], **reading: Any
) -> Dataset:
    nodes = [formula.outcome, *formula.factors, *extra.values()]
    if time is None and any(map(lag_depth, nodes)):
        raise InputError("lag() needs to know the periods. Name their column with --time.")
    if time == formula.unit:
        raise InputError(f"'{time}' cannot be both the unit and the period.")
    names = [name for node in nodes for name in node.names()]
    wanted = list(dict.fromkeys([formula.unit, *([time] if time else []), *names]))
    categorical = {
        arg.value
        for node in nodes
        for part in node.walk()
        if part.is_call(*CATEGORICAL) or any(arg.kind == "text" for arg in part.args)
        for arg in part.args
    }
    return arrange(read_sheet(data, wanted, **reading), formula.unit, time, categorical)


def load(
    formula: Formula, data: Any, time: str | None, extra: Mapping[str, Node], **reading: Any
) -> Loaded:
    dataset = read_dataset(formula, data, time, extra, **reading)
    model = build_model(formula, dataset.columns, extra=extra)
    dropped = _count_dropped(dataset, model)
    if not model.panel.n_rows:
        reasons = "; ".join(f"{each.reason}: {each.rows:,}" for each in dropped)
        step = ""
        if any(each.reason == "lag not observed" for each in dropped):
            step = (
                f" Adjacent periods are taken to be {dataset.step or 1} apart. If they are dates "
                "or unevenly spaced, number them 1, 2, 3, ..."
            )
        raise InputError(f"no row has everything that the formula needs ({reasons}).{step}")
    return Loaded(formula, time, dataset, model, dropped)


def _count_dropped(dataset: Dataset, model: Model) -> tuple[Dropped, ...]:
    start = dataset.columns.unit_start
    dropped = [Dropped("missing unit or period", dataset.n_rows - len(model.kept), 0)]
    if not model.kept.all():
        complete = np.ones(len(model.kept), dtype=bool)
        for node, column in model.factors.items():
            if not lag_depth(node):
                complete &= ~np.isnan(column.codes if isinstance(column, Labels) else column)
        units = int((group_sums(complete, start) > 0).sum())
        dropped += [
            Dropped("missing values", int((~complete).sum()), len(start) - 1 - units),
            Dropped(
                "lag not observed", int((complete & ~model.kept).sum()), units - model.panel.n_units
            ),
        ]
    return tuple(each for each in dropped if each.rows)


def check_outcome(loaded: Loaded, family: Family) -> None:
    y, name = loaded.model.panel.y, loaded.formula.outcome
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
