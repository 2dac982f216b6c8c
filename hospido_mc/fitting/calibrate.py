"""A study calibrated to a user's panel: its regressors and missing periods, with a fit as truth."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from hospido_mc.errors import FitError, InputError
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.description import Effects, Options, Setting, find_objection
from hospido_mc.fitting.calibrated_design import DATA_FILE, as_config, describe_fit
from hospido_mc.fitting.fit import run_request
from hospido_mc.fitting.load import ModelData, check_outcome, load
from hospido_mc.fitting.request import Request
from hospido_mc.formula.terms import split_formula
from hospido_mc.io.writers import csv_chunks, encode, remove, write_text

CONFIG_FILE = "config.yaml"
_HEADER = """\
# Written by mcsim calibrate. Edit it, then run it again with mcsim run.
#
# The regressors and the pattern of missing periods are the panel's own. The true coefficients
# are the {truth} estimates, and the units' effects are those that maximise the likelihood there.
# Rows whose effect is infinite keep their observed outcome in every replication, so a unit
# whose outcome never varied stays that way. So do rows that only supply a lag.
"""
_FURTHER = "# The columns whose names start with alpha hold the further effects too.\n"
_MARK = _HEADER.partition(".")[0].encode()  # by which a config is known as a calibration's


@dataclass(frozen=True)
class Calibration:
    """The text of a calibrated study's config, and of the table that it reads."""

    config: str
    table: str

    @property
    def keys(self) -> dict[str, Any]:
        """The config, with every value as the text that its file has."""
        return yaml.load(self.config, Loader=yaml.BaseLoader)

    def check_same(self, folder: Path) -> None:
        """Refuse to replace the files of another calibration, or those that were edited."""
        for name, text in {CONFIG_FILE: self.config, DATA_FILE: self.table}.items():
            path = folder / name
            if path.exists() and _settings(path.read_bytes()) != _settings(encode(text)):
                raise InputError(
                    f"{path} exists and differs. Choose another --out, or add --fresh."
                )

    def write(self, folder: Path, *, fresh: bool) -> None:
        """The config comes first, since it marks the folder as a calibration's."""
        if fresh:  # or an interruption could leave the new config beside the old table
            remove(folder / DATA_FILE)
        write_text(folder / CONFIG_FILE, self.config)
        write_text(folder / DATA_FILE, self.table)


def default_correction(formula: str) -> str:
    """The estimator that gives the truth, and is studied, unless others are named."""
    return "AH-concentrated" if split_formula(formula).groups else "AH"


def without_if_refused(request: Request, data: str, name: str) -> Request:
    """The request without an estimator that the user did not ask for, if that does not apply."""
    truth = next(iter(request.estimators))
    if name == truth or request.time is None:
        return request
    loaded = load(request, data)
    panel = loaded.model.panel
    family = request.family.for_outcome(panel.y, request.family_options)
    check_outcome(loaded, family)
    setting, options = Setting.of(family, panel), request.estimators[name]
    objection = find_objection(get_estimator(name), setting, options, vcov=None)
    if objection is None:
        return request
    logging.getLogger(__name__).warning("%s is left out: %s", name, objection)
    return replace(request, estimators={k: v for k, v in request.estimators.items() if k != name})


def calibrate(request: Request, data: str, *, studied: Sequence[str], reps: int) -> Calibration:
    """Fit the panel, and describe the study.

    The request's first estimator gives the truth. It also has those that are `studied`.
    """
    truth = next(iter(request.estimators))
    if request.time is None:
        raise InputError("calibrate needs to know the periods. Name their column with --time.")
    if get_estimator(truth).kind is not Effects.FIXED:
        raise InputError(
            f"--truth {truth} has no unit effects to simulate from. Use AH, DJ or PS2."
        )
    study = {
        "name": "calibrated",
        "seed": request.seed,
        "replications": reps,
        "estimators": [_describe_estimator(name, request.estimators[name]) for name in studied],
        **as_config({"vcov": request.vcov}),
    }
    job, estimates, _ = run_request(request, data)[0]
    failure = estimates.failure[0]
    if failure:
        raise FitError(f"{truth} failed: {failure.explained()}. Choose another --truth.")

    study["design"], table = describe_fit(job, estimates)
    body = yaml.safe_dump(study, sort_keys=False, allow_unicode=True, width=90)
    header = _HEADER.format(truth=truth) + (_FURTHER if job.data.formula.groups else "")
    _warn_of_endogenous_sampling(job.data)
    return Calibration(
        config=header + body,
        table="".join(csv_chunks(list(table), table.itertuples(index=False))),
    )


def _warn_of_endogenous_sampling(loaded: ModelData) -> None:
    outcomes = {*loaded.formula.outcome.names(), *loaded.ready_lags}
    for node in loaded.sampling.nodes:
        if outcomes & set(node.names()):
            logging.getLogger(__name__).warning(
                "'%s' uses the outcome, but the study keeps its values in your panel while it "
                "redraws the outcome. So it shows no bias that comes from that link.",
                node,
            )


def _describe_estimator(name: str, options: Options) -> str | dict[str, Any]:
    """As a config lists it, with the options that are not the defaults."""
    known = get_estimator(name).options
    changed = {key: value for key, value in options.items() if value != known[key].default}
    for key in changed:
        if known[key].kind == "expression":
            raise InputError(
                f"calibrate does not carry '{key}' over. Add them to its files by hand."
            )
    return {"name": name, **as_config(changed)} if changed else name


def check_own_files(folder: Path, data: Path) -> None:
    """Even --fresh replaces only what an earlier calibration wrote, and never its own input."""
    config = folder / CONFIG_FILE
    ours = config.is_file() and config.read_bytes().startswith(_MARK)
    for path in (config, folder / DATA_FILE):
        if path.exists() and (not ours or path.resolve() == data.resolve()):
            raise InputError(f"calibrate would overwrite your {path}. Choose another --out.")


def _settings(raw: bytes) -> bytes:
    """The file without its number of replications, which may be raised without losing anything."""
    return re.sub(rb"(?m)^replications: \d+$", b"", raw)
