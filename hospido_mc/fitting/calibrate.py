"""A study calibrated to a user's panel: its regressors and missing periods, with a fit as truth."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from hospido_mc.designs.design import BUILT_IN
from hospido_mc.errors import FitError, InputError, canonical
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.fixed.profile_score.refit import FAR
from hospido_mc.fitting.fit import fit as fit_panel
from hospido_mc.fitting.result import Fit
from hospido_mc.formula.columns import as_numbers
from hospido_mc.formula.regressors import Regressor
from hospido_mc.formula.syntax import Node
from hospido_mc.io.writers import csv_chunks, write_text
from hospido_mc.panel import INTERCEPT, Array, Panel, owners
from hospido_mc.postestimation.unit_effects import row_effects, unit_products

_HEADER = """\
# Written by mcsim calibrate. Edit it, then run it again with mcsim run.
#
# The regressors and the pattern of missing periods are the panel's own. The true coefficients
# are the {truth} estimates, and the units' effects are those that maximise the likelihood there.
# Rows whose effect is infinite keep their observed outcome in every replication, so a unit
# whose outcome never varied stays that way. So do rows that only supply a lag.
"""


class _Columns:
    """The columns of panel.csv, and the expressions that stand for the model's terms."""

    def __init__(self, fit: Fit) -> None:
        self.loaded, self.reserved = fit._context.loaded, fit._context.problem.family.ancillary
        self.kept, self.values = self.loaded.model.kept, dict[str, Array]()
        self.names: dict[str, str] = {}  # in the file, by the name in the fit

    def add(self, label: str, values: Array) -> str:
        """A column that is known on the fitted rows."""
        if label not in self.names:
            name = re.sub(r"^[-+=@']", "_", " ".join(label.replace("`", "").split()))
            if name.startswith(("alpha", "b_")):  # like the effects and the parameters
                name += "_"
            taken = (*BUILT_IN, "unit", "period", *self.reserved, *self.values)
            while name in taken:
                name += "_"
            self.names[label] = name
            self.values[name] = np.full(len(self.kept), np.nan)
            self.values[name][self.kept] = values
        return str(Node("name", self.names[label]))

    def factors(self, regressor: Regressor) -> list[str]:
        """A regressor's factors, with lagged outcomes left to be simulated."""
        model, formula = self.loaded.model, self.loaded.formula
        rows, lag = np.flatnonzero(self.kept), model.panel.outcome_lags.get(regressor.name)
        if lag is None:
            return [self.add(regressor.name, regressor.values(model.factors, rows))]
        if lag:
            return [_lagged_outcome(lag)]
        parts = []
        for part in regressor.parts:
            alone = Regressor((part,), regressor.quoted)
            lag = model.panel.outcome_lags.get(alone.name, formula.outcome_lag(alone.term))
            if lag is None and len(regressor.parts) > 1:
                parts.append(self.add(alone.name, part.values(model.factors, rows)))
            elif lag and part.level is None:
                parts.append(_lagged_outcome(lag))
            else:
                break
        if len(parts) < len(regressor.parts) or not any(p.startswith("lag(y") for p in parts):
            raise InputError(
                f"{regressor.name} cannot be simulated. Past outcomes may enter as "
                f"lag({formula.outcome}), alone or times another variable."
            )
        return parts

    def table(self) -> pd.DataFrame:
        """With a row for each earlier outcome that only a ready-made lag records."""
        loaded, panel = self.loaded, self.loaded.model.panel
        columns = loaded.dataset.columns
        place = {"unit": owners(columns.unit_start) + 1, "period": columns.time + 1}
        outcome = as_numbers(loaded.model.factors[loaded.formula.outcome])
        parts = [pd.DataFrame({**place, "y": outcome, **self.values})]
        for name, values in zip(panel.x_names + panel.z_names, [*panel.x, *panel.z], strict=True):
            if name in loaded.ready_lags and (lag := panel.outcome_lags[name]):
                earlier = {"unit": place["unit"][self.kept], "period": panel.time + 1 - lag}
                parts.append(pd.DataFrame({**earlier, "y": values}))
        return pd.concat(parts).groupby(["unit", "period"], as_index=False).first()


def _lagged_outcome(lag: int) -> str:
    return "lag(y)" if lag == 1 else f"lag(y, {lag})"


def calibrate(
    formula: str,
    data: str,
    folder: Path,
    estimator: str,
    truth: str,
    reps: int,
    force: bool,
    options: dict[str, Any],
    **settings: Any,
) -> Path:
    """Fit the panel and write the study. Returns the config's path."""
    if settings["time"] is None:
        raise InputError("calibrate needs to know the periods. Name their column with --time.")
    if get_estimator(truth).kind != "fixed":
        raise InputError(
            f"--truth {truth} has no unit effects to simulate from. Use AH, DJ or PS2."
        )
    _check_folder(folder, Path(data))
    studied = list(
        dict.fromkeys(canonical(n, ESTIMATORS, "estimator") for n in estimator.split(","))
    )
    fits = fit_panel(formula, data, estimator=[truth, *studied], **settings, **options)
    if fits[truth].failure:
        raise FitError(f"{fits[truth].warnings[0]} Choose another --truth.")
    if any(fits[name]._context.options.get("covariates") for name in studied):
        raise InputError(
            "calibrate does not carry 'covariates' over. Add them to its files by hand."
        )
    methods: list[Any] = []
    for name in studied:
        known, chosen = get_estimator(name).options, fits[name]._context.options
        changed = _plain(
            {key: value for key, value in chosen.items() if value != known[key].default}
        )
        methods.append({"name": name, **changed} if changed else name)
    study = {
        "name": "calibrated",
        "seed": settings["seed"],
        "replications": reps,
        "estimators": methods,
    }
    study |= _plain({"vcov": settings["vcov"]})
    return _write_study(fits[truth], folder, study, force)


def _check_folder(folder: Path, data: Path) -> None:
    """Even --fresh replaces only what an earlier calibration wrote, and never its own input."""
    config, panel = folder / "config.yaml", folder / "panel.csv"
    ours = config.is_file() and config.read_bytes().startswith(_HEADER[:28].encode())
    for path in (config, panel):
        if path.exists() and (not ours or path.resolve() == data.resolve()):
            raise InputError(f"calibrate would overwrite your {path}. Choose another --out.")


def _plain(values: Mapping[str, Any]) -> dict[str, Any]:
    return {k: list(v) if isinstance(v, tuple) else v for k, v in values.items() if v is not None}


def _write_study(fit: Fit, folder: Path, study: dict[str, Any], force: bool) -> Path:
    """Write config.yaml and panel.csv. `study` has the config's keys other than the design."""
    point = fit._effects.point
    effect = row_effects(point)
    loaded, problem, table = fit._context.loaded, fit._context.problem, _Columns(fit)
    panel, estimates = problem.panel, fit.coefficients["estimate"]
    # Those that a correction left alone are refitted in `point`, to belong with the others.
    estimates = estimates.copy()
    for name in set(fit.uncorrected_terms) & set(panel.x_names):
        estimates[name] = point.theta[0, panel.x_names.index(name)]
    parameters = {name: float(estimates[name]) for name in problem.family.ancillary}
    if panel.constant not in (INTERCEPT, None):
        raise InputError("calibrate cannot carry over '0 +' beside a category. Remove the 0.")
    index, terms = [], [] if loaded.formula.intercept else ["0"]
    for regressor in loaded.model.common:
        if (name := regressor.name) in estimates:
            factors = table.factors(regressor)
            label = "b_" + re.sub(r"\W+", "_", name).strip("_")
            while label in parameters or label in table.values:
                label += str(len(parameters))
            parameters[label] = float(estimates[name])
            index.append(" * ".join([label, *factors]))
            terms.append(":".join(factors))
    slopes = [table.factors(regressor) for regressor in loaded.model.slopes]
    index = _add_effects(panel, effect, table, slopes) + index

    family = _plain({"name": problem.family.name, **problem.family.settings})
    if family.pop("event", None):
        raise InputError("censored durations cannot be simulated without a model of the censoring.")
    design = {
        "family": family if len(family) > 1 else family["name"],
        "data": "panel.csv",
        "parameters": parameters,
        "index": " + ".join(index),
        "model": f"y ~ {' + '.join(terms) or 1} | unit"
        + f"[{', '.join(map(':'.join, slopes))}]" * bool(slopes),
    }
    data = table.table()
    body = yaml.safe_dump(
        {**study, "design": design}, sort_keys=False, allow_unicode=True, width=90
    )
    files = {
        "panel.csv": "".join(csv_chunks(list(data), data.itertuples(index=False))),
        "config.yaml": _HEADER.format(truth=fit.estimator) + body,
    }
    for name, text in files.items():
        path = folder / name
        if path.exists() and not force and _settings(path.read_bytes()) != _settings(text.encode()):
            raise InputError(f"{path} exists and differs. Choose another --out, or add --fresh.")
    for name in sorted(files):  # the config first, since it marks the folder as a calibration's
        write_text(folder / name, files[name])
    return folder / "config.yaml"


def _settings(raw: bytes) -> bytes:
    """The file without its number of replications, which may be raised without losing anything."""
    return re.sub(rb"(?m)^replications: \d+$", b"", raw)


def _add_effects(
    panel: Panel, effect: Array, table: _Columns, slopes: list[list[str]]
) -> list[str]:
    """Add the effects' columns, and return their part of the index."""
    names, alpha = ["alpha"], [np.where(np.isinf(effect), np.nan, effect)]
    if panel.outcome_lags.keys() & panel.z_names:
        # The slope variable changes from one replication to the next, so z'alpha will not do.
        z, start = np.vstack([np.ones(panel.n_rows), panel.z]), panel.unit_start
        target = np.where(np.isinf(effect), np.sign(effect) * FAR, effect)
        solved = np.linalg.pinv(unit_products(z, z, start)) @ unit_products(z, target[None], start)
        names, alpha = [f"alpha{a + 1}" for a in range(len(z))], list(solved[panel.unit, :, 0].T)
    for name, values in zip(names, alpha, strict=True):
        table.values[name] = np.full(len(table.kept), np.nan)
        table.values[name][table.kept] = values
    return [
        " * ".join([name, *factors]) for name, factors in zip(names, [[], *slopes], strict=False)
    ]
