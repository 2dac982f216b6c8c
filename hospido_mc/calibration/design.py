"""A fit written as a design: a table of its regressors and effects, and its index."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hospido_mc.calibration.drawn_effects import draw_effects, further_effects
from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import INTERCEPT, Panel, owners
from hospido_mc.designs.design import BUILT_IN, LONG_NAMES
from hospido_mc.errors import InputError
from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.fixed.redraw import FAR
from hospido_mc.families import Family
from hospido_mc.fitting.data.load import ModelData
from hospido_mc.fitting.fixed_effects import FixedEffects
from hospido_mc.fitting.job import Job
from hospido_mc.formula.columns import as_numbers
from hospido_mc.formula.regressors import Regressor
from hospido_mc.formula.syntax import NAME, Node
from hospido_mc.likelihood.point import Point
from hospido_mc.prediction.index import effects_by_row
from hospido_mc.prediction.unit_effects import regress_by_unit

DATA_FILE = "panel.csv"


def check_can_simulate(family: Family, panel: Panel) -> None:
    """Refuse a model that no design can stand for."""
    if family.multi_index:
        raise InputError(
            f"calibrate is for families with one index, and {family.name} has several. "
            "Write the design yourself, and use mcsim run."
        )
    if family.needs_censoring_model:
        raise InputError("censored durations cannot be simulated without a model of the censoring.")
    if panel.constant not in (INTERCEPT, None):
        raise InputError("calibrate cannot carry over '0 +' beside a category. Remove the 0.")


def describe_fit(
    job: Job, estimates: Estimates, seed: int | None
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return the keys of a design whose truth is this fit, and the table for its DATA_FILE.

    With a seed the units' effects are drawn from their posterior. Without, they are as fitted.
    """
    panel, family, model = job.problem.panel, job.problem.family, job.data.model
    point, table = FixedEffects(job, estimates).point, _Columns(job)
    k = point.sample.k
    parameters = dict(
        zip(family.ancillary, family.natural(point.theta[:, k:])[0][0].tolist(), strict=True)
    )
    index, terms = [], []
    for j in np.flatnonzero(~point.sample.omitted[0]):
        factors = table.factors(model.common[j])
        label = "b_" + re.sub(r"\W+", "_", model.common[j].name).strip("_")
        while label in parameters or label in table.values:
            label += str(len(parameters))
        parameters[label] = float(point.theta[0, j])
        index.append(" * ".join([label, *factors]))
        terms.append(":".join(factors))
    slopes = [table.factors(regressor) for regressor in model.slopes]
    effect = effects_by_row(point) if seed is None else draw_effects(point, seed)
    index = _add_effects(point, effect, table, slopes) + index
    if panel.offset is not None:
        offset = table.add_new("offset", panel.offset)
        index.append(offset)
        terms.append(f"offset({offset})")
    groups = [table.codes(name, codes) for name, codes in panel.groups.items()]

    right = " + ".join(terms if job.data.formula.intercept else ["0", *terms]) or "1"
    unit = f"unit[{', '.join(':'.join(factors) for factors in slopes)}]" if slopes else "unit"
    settings = as_config(family.settings)
    design = {
        "family": {"name": family.name, **settings} if settings else family.name,
        "data": DATA_FILE,
        "parameters": parameters,
        "index": " + ".join(index),
        "model": f"y ~ {right} | {' + '.join([unit, *groups])}",
        **_add_sampling(job.data, table),
    }
    return design, table.table()


def as_config(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return options as plain YAML values, without those that are not set."""
    plain: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, tuple):
            plain[key] = list(value)
        elif value is not None:
            plain[key] = str(value) if isinstance(value, str) else value  # an enum becomes its text
    return plain


class _Columns:
    """The columns of panel.csv, and the expressions that stand for the model's terms."""

    def __init__(self, job: Job) -> None:
        self.loaded, self.reserved = job.data, job.problem.family.ancillary
        self.kept, self.values = self.loaded.model.kept, dict[str, Floats]()
        self.names: dict[str, str] = {}  # in the file, by the name in the fit
        self.groupings = {self.loaded.formula.unit: "unit", self.loaded.time: "period"}

    def add(self, label: str, values: Floats) -> str:
        """Add a regressor's column, given on the fitted rows, and return its name in a formula."""
        if label not in self.names:
            name = re.sub(r"^[-+=@']", "_", " ".join(label.replace("`", "").split()))
            self.names[label] = self._free(name)
            self.set(self.names[label], values)
        return str(Node("name", self.names[label]))

    def add_new(self, label: str, values: Floats) -> str:
        """Add a column that is no regressor's, and return its name, which needs no backticks."""
        name = re.sub(r"\W+", "_", label).strip("_")
        if not re.fullmatch(NAME, name) or name in ("and", "or", "not"):
            name = f"_{name}"
        name = self._free(name)
        self.set(name, values)
        return name

    def codes(self, name: str, codes: Integers) -> str:
        """Return the column that stands for a grouping, in further effects and clusters alike."""
        if name not in self.groupings:
            self.groupings[name] = self.add_new(name, codes + 1.0)
        return self.groupings[name]

    def _free(self, name: str) -> str:
        if name.startswith(("alpha", "b_")):  # like the effects and the parameters
            name += "_"
        while name in (*BUILT_IN, *LONG_NAMES, *self.reserved, *self.values):
            name += "_"
        return name

    def set(self, name: str, values: Floats) -> None:
        """Store a column that is given on the fitted rows, under exactly this name."""
        self.values[name] = np.full(len(self.kept), np.nan)
        self.values[name][self.kept] = values

    def factors(self, regressor: Regressor) -> list[str]:
        """Return a regressor's factors, with lagged outcomes left to be simulated."""
        model, formula = self.loaded.model, self.loaded.formula
        rows, lag = np.flatnonzero(self.kept), model.panel.outcome_lags.get(regressor.name)
        if lag is None:
            return [self.add(regressor.name, regressor.values(model.factors, rows))]
        if lag:
            return [_lagged_outcome(lag)]
        parts, lagged = [], False
        for part in regressor.parts:
            alone = Regressor((part,), regressor.quoted)
            lag = model.panel.outcome_lags.get(alone.name, formula.outcome_lag(alone.term))
            if lag is None and len(regressor.parts) > 1:
                parts.append(self.add(alone.name, part.values(model.factors, rows)))
            elif lag and part.level is None:
                parts.append(_lagged_outcome(lag))
                lagged = True
            else:
                break
        if len(parts) < len(regressor.parts) or not lagged:
            raise InputError(
                f"{regressor.name} cannot be simulated. Past outcomes may enter as "
                f"lag({formula.outcome}), alone or times another variable."
            )
        return parts

    def table(self) -> pd.DataFrame:
        """Return the table, with a row for each earlier outcome that only a ready-made lag has."""
        loaded, panel = self.loaded, self.loaded.model.panel
        columns = loaded.dataset.columns
        place = {"unit": owners(columns.unit_start) + 1, "period": columns.time + 1}
        outcome = as_numbers(loaded.model.factors[loaded.formula.outcome])
        outcome = _finite(outcome)  # it may be undefined in rows that are not fitted
        parts = [pd.DataFrame({**place, "y": outcome, **self.values})]
        for name, values in panel.terms.items():
            lag = panel.outcome_lags.get(name)
            if name in loaded.ready_lags and lag:
                earlier = {"unit": place["unit"][self.kept], "period": panel.time + 1 - lag}
                parts.append(pd.DataFrame({**earlier, "y": values}))
        return pd.concat(parts).groupby(["unit", "period"], as_index=False).first()


def _lagged_outcome(lag: int) -> str:
    return "lag(y)" if lag == 1 else f"lag(y, {lag})"


def _finite(values: Floats) -> Floats:
    return np.where(np.isinf(values), np.nan, values)


def _add_effects(
    point: Point, effect: Floats, table: _Columns, slopes: list[list[str]]
) -> list[str]:
    """Add the effects' columns, and return their part of the index."""
    panel = point.sample.source
    if not panel.outcome_lags.keys() & panel.z_names:
        table.set("alpha", _finite(effect))
        return ["alpha"]
    # The slope variable changes from one replication to the next, so z'alpha will not do.
    summands = []
    further = _finite(further_effects(point))
    if panel.groups:
        table.set("alpha_groups", further)
        summands.append("alpha_groups")
    z = np.vstack([np.ones(panel.n_rows), panel.z])
    target = np.where(np.isinf(effect), np.sign(effect) * FAR, effect - further)
    alpha, _ = regress_by_unit(panel, z, target[None], used=np.isfinite(further))
    for a, factors in enumerate([[], *slopes]):
        table.set(f"alpha{a + 1}", alpha[panel.unit, a, 0])
        summands.append(" * ".join([f"alpha{a + 1}", *factors]))
    return summands


def _add_sampling(loaded: ModelData, table: _Columns) -> dict[str, str]:
    """Add the columns of the subset, the weights and the clusters, and return their keys."""
    panel, keys = loaded.model.panel, {}
    if loaded.sampling.subset or loaded.predicted:
        keys["subset"] = table.add_new("fitted", np.ones(panel.n_rows))  # missing in other rows
    if panel.weights is not None:
        keys["weights"] = table.add_new(str(loaded.sampling.weights), panel.weights)
    if panel.clusters:
        keys["cluster"] = ", ".join(table.codes(*each) for each in panel.clusters.items())
    return keys
