"""A study calibrated to a user's panel: its regressors and missing periods, with a fit as truth."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from hospido_mc.data.arithmetic import lag_order
from hospido_mc.data.formula import Term, term_name
from hospido_mc.data.model import Labels
from hospido_mc.data.syntax import Node
from hospido_mc.designs.design import BUILT_IN
from hospido_mc.errors import InputError, canonical
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.profile_score.refit import FAR
from hospido_mc.estimators.unit_effects import row_effects, unit_products
from hospido_mc.files import csv_chunks, write_text
from hospido_mc.fitting.fit import fit as fit_panel
from hospido_mc.fitting.result import Fit
from hospido_mc.panel import Array, Panel, owners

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
        self.loaded = fit._context.loaded
        self.kept, self.values = self.loaded.model.kept, dict[str, Array]()

    def add(self, name: str, values: Array) -> str:
        """A column that is known on the fitted rows."""
        if name in (*BUILT_IN, "unit", "period") or name.startswith(("alpha", "b_")):
            name += "_"
        name = re.sub(r"^[-+=@']", "_", name.replace("`", ""))
        self.values[name] = np.full(len(self.kept), np.nan)
        self.values[name][self.kept] = values
        return str(Node("name", name))

    def factors(self, name: str, values: Array, terms: Sequence[Term]) -> list[str]:
        """A term's factors, with lagged outcomes left to be simulated."""
        formula = self.loaded.formula
        if name not in self.loaded.model.panel.outcome_lags:
            return [self.add(name, values)]
        parts = []
        for factor in next((term for term in terms if term_name(term) == name), [None]):
            lag = formula.outcome_lag((factor,)) if factor else 0
            column = self.loaded.model.factors.get(factor) if factor else None
            if factor is None or lag == 0 or column is None or isinstance(column, Labels):
                raise InputError(
                    f"{name} cannot be simulated. Past outcomes may enter as "
                    f"lag({formula.outcome}), alone or times a numeric variable."
                )
            if lag:
                parts.append("lag(y)" if lag_order(factor) == 1 else f"lag(y, {lag})")
            else:
                parts.append(self.add(term_name((factor,)), column[self.kept]))
        return parts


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
    effect = row_effects(fit._effects.point)
    loaded, problem, table = fit._context.loaded, fit._context.problem, _Columns(fit)
    panel, formula, estimates = problem.panel, loaded.formula, fit.coefficients["estimate"]
    parameters = {name: float(estimates[name]) for name in problem.family.ancillary}
    index, terms = [], []
    for name, values in zip(panel.x_names, panel.x, strict=True):
        if name in estimates:
            factors = table.factors(name, values, formula.terms)
            label = "b_" + re.sub(r"\W+", "_", name).strip("_")
            label += str(len(parameters)) * (label in parameters)
            parameters[label] = float(estimates[name])
            index.append(" * ".join([label, *factors]))
            terms.append(":".join(factors))
    slopes = [
        table.factors(n, v, formula.slopes) for n, v in zip(panel.z_names, panel.z, strict=True)
    ]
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
    columns = loaded.dataset.columns
    data = {"unit": owners(columns.unit_start) + 1, "period": columns.time + 1}
    data |= {"y": np.asarray(loaded.model.factors[formula.outcome]), **table.values}
    body = yaml.safe_dump(
        {**study, "design": design}, sort_keys=False, allow_unicode=True, width=90
    )
    files = {
        "panel.csv": "".join(
            csv_chunks(list(data), zip(*(c.tolist() for c in data.values()), strict=True))
        ),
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
