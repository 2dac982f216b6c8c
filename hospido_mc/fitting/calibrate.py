"""A study calibrated to a user's panel: its regressors and missing periods, with a fit as truth."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from hospido_mc.errors import FitError, InputError
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.description import Effects, Options
from hospido_mc.fitting.calibrated_design import DATA_FILE, as_config, describe_fit
from hospido_mc.fitting.fit import run_request
from hospido_mc.fitting.request import Request
from hospido_mc.io.writers import csv_chunks, write_text

_HEADER = """\
# Written by mcsim calibrate. Edit it, then run it again with mcsim run.
#
# The regressors and the pattern of missing periods are the panel's own. The true coefficients
# are the {truth} estimates, and the units' effects are those that maximise the likelihood there.
# Rows whose effect is infinite keep their observed outcome in every replication, so a unit
# whose outcome never varied stays that way. So do rows that only supply a lag.
"""
_MARK = _HEADER.partition(".")[0].encode()  # by which a config is known as a calibration's


def calibrate(
    request: Request, data: str, *, studied: Sequence[str], folder: Path, reps: int, force: bool
) -> Path:
    """Fit the panel and write the study. Returns the config's path.

    The request's first estimator gives the truth. It also has those that are `studied`.
    """
    truth = next(iter(request.estimators))
    if request.time is None:
        raise InputError("calibrate needs to know the periods. Name their column with --time.")
    if get_estimator(truth).kind is not Effects.FIXED:
        raise InputError(
            f"--truth {truth} has no unit effects to simulate from. Use AH, DJ or PS2."
        )
    _check_folder(folder, Path(data))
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
    files = {  # the config first, since it marks the folder as a calibration's
        "config.yaml": _HEADER.format(truth=truth) + body,
        DATA_FILE: "".join(csv_chunks(list(table), table.itertuples(index=False))),
    }
    for name, text in files.items():
        path = folder / name
        if path.exists() and not force and _settings(path.read_bytes()) != _settings(text.encode()):
            raise InputError(f"{path} exists and differs. Choose another --out, or add --fresh.")
    for name, text in files.items():
        write_text(folder / name, text)
    return folder / "config.yaml"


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


def _check_folder(folder: Path, data: Path) -> None:
    """Even --fresh replaces only what an earlier calibration wrote, and never its own input."""
    config = folder / "config.yaml"
    ours = config.is_file() and config.read_bytes().startswith(_MARK)
    for path in (config, folder / DATA_FILE):
        if path.exists() and (not ours or path.resolve() == data.resolve()):
            raise InputError(f"calibrate would overwrite your {path}. Choose another --out.")


def _settings(raw: bytes) -> bytes:
    """The file without its number of replications, which may be raised without losing anything."""
    return re.sub(rb"(?m)^replications: \d+$", b"", raw)
