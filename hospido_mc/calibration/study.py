"""A study calibrated to a user's panel: its regressors and missing periods, with a fit as truth."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from hospido_mc.calibration.design import (
    DATA_FILE,
    as_config,
    check_can_simulate,
    describe_fit,
)
from hospido_mc.calibration.drawn_effects import why_not_drawn
from hospido_mc.calibration.study_length import choose_replications
from hospido_mc.calibration.truth import check_truth, fit_least_biased, fit_truth
from hospido_mc.designs.design import Design
from hospido_mc.designs.simulate import Streams, draw_panel
from hospido_mc.errors import FitError, InputError
from hospido_mc.estimators.advice import refusal, usual_comparison
from hospido_mc.estimators.base import Problem
from hospido_mc.estimators.description import Setting
from hospido_mc.estimators.method import Method
from hospido_mc.fitting.data.load import ModelData, load
from hospido_mc.fitting.diagnostics import model_check
from hospido_mc.fitting.fit import Outcome, make_jobs
from hospido_mc.fitting.request import Request
from hospido_mc.formula.terms import split_formula
from hospido_mc.inference.covariance import AS_IN_FITS
from hospido_mc.io.writers import csv_chunks, encode, remove, write_text

CONFIG_FILE = "config.yaml"
_HEADER = """\
# Written by mcsim calibrate. Edit it, then run it again with mcsim run.
#
# The regressors and the pattern of missing periods are the panel's own. The true coefficients
# are the {truth} estimates, and the units' effects are """
_FITTED = """\
those that maximise the likelihood there.
# Rows whose effect is infinite keep their observed outcome in every replication, so a unit
# whose outcome never varied stays that way. So do rows that only supply a lag.
"""
_DRAWN = """\
drawn once from their posterior there.
# Rows without an effect keep their observed outcome, as do those that only supply a lag.
"""
_FURTHER = "# The columns whose names start with alpha hold the further effects too.\n"
_MARK = _HEADER.partition(".")[0].encode()  # by which a config is known as a calibration's


@dataclass(frozen=True)
class Choices:
    """What the user said about the study. None leaves the choice to `calibrate`."""

    truth: str | None
    studied: Sequence[str] | None
    replications: int | None
    draw_effects: bool = True


@dataclass(frozen=True)
class Calibration:
    """The text of a calibrated study's config and of the table that it reads, and its making."""

    config: str
    table: str
    truth: str  # the estimator whose fit it is
    notes: Sequence[str]  # on the choices that were made for the user
    eligible: Sequence[str]  # the estimators that may be recommended
    problem: Problem  # the user's own panel, with its model

    def why_rejected(self, design: Design, streams: Streams) -> str | None:
        """Say how the user's panel plainly differs from those that the design draws, if it does."""
        replications = range(1, model_check.DRAWN_PANELS + 1)
        drawn = (draw_panel(design, streams, [number]) for number in replications)
        return model_check.why_rejected(self.problem, drawn)

    @property
    def keys(self) -> dict[str, Any]:
        """Return the config, with every value as the text that its file has."""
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
        """Write the config and then the table. The config marks the folder as a calibration's."""
        if fresh:  # or an interruption could leave the new config beside the old table
            remove(folder / DATA_FILE)
        write_text(folder / CONFIG_FILE, self.config)
        write_text(folder / DATA_FILE, self.table)


def usual_estimators(formula: str) -> list[str]:
    """Return the estimators to study beside the truth's, unless the user names others."""
    return usual_comparison(has_further_effects=bool(split_formula(formula).groups))


def calibrate(request: Request, data: str, choices: Choices, usual: Sequence[str]) -> Calibration:
    """Fit the panel, and describe the study.

    The request has every estimator that may give the truth or be studied.
    """
    if request.time is None:
        raise InputError("calibrate needs to know the periods. Name their column with --time.")
    if choices.truth:
        check_truth(request.methods[choices.truth])
    setting = _setting(request, data)
    studied = _applicable(request, setting, choices.studied or usual, named=bool(choices.studied))
    (job, estimates, _), notes = _fit_truth(request, data, setting, choices.truth)
    if job.name not in studied and not (choices.truth and choices.studied):
        studied.append(job.name)
    _warn_of_idle_options(request, used=[job.name, *studied])
    described = [_describe_method(request.methods[name]) for name in studied]

    obstacle = why_not_drawn(job.problem.panel)
    if choices.draw_effects and obstacle:
        notes.append(f"The effects are the fitted ones, which are too spread out, as {obstacle}.")
    drawn = choices.draw_effects and not obstacle
    design, table = describe_fit(job, estimates, seed=request.seed if drawn else None)

    jobs = [replace(job, method=request.methods[name]) for name in studied]
    # The effects are drawn from a model like theirs, which flatters the random-effects estimators.
    eligible = [
        each.name
        for each in jobs
        if (each.name == job.name or not each.run().failure[0]) and not each.estimator.has_intercept
    ]
    replications, about_time = choices.replications, ""
    if replications is None:
        replications, about_time = choose_replications(jobs)

    study = {
        "name": "calibrated",
        "seed": request.seed,
        "replications": replications,
        "estimators": described,
        "vcov": str(job.method.vcov or AS_IN_FITS),
        "design": design,
    }
    body = yaml.safe_dump(study, sort_keys=False, allow_unicode=True, width=90)
    header = _HEADER.format(truth=job.name) + (_DRAWN if drawn else _FITTED)
    _warn_of_endogenous_sampling(job.data)
    return Calibration(
        config=header + (_FURTHER if job.data.formula.groups else "") + body,
        table="".join(csv_chunks(list(table), table.itertuples(index=False))),
        truth=job.name,
        notes=[*notes, about_time] if about_time else notes,
        eligible=eligible,
        problem=job.problem,
    )


def _setting(request: Request, data: str) -> Setting:
    setting = make_jobs(request, load(request, data), request.methods)[0].setting
    check_can_simulate(setting.family, setting.panel)
    return setting


def _applicable(request: Request, setting: Setting, names: Sequence[str], named: bool) -> list[str]:
    """Return the estimators that apply. Refuse any other if the user named it, or else warn."""
    objections = {name: refusal(request.methods[name], setting) for name in names}
    for name, objection in objections.items():
        if objection and (named or all(objections.values())):
            raise InputError(f"{name} does not apply: {objection}")
        if objection:
            logging.getLogger(__name__).warning("%s is left out: %s", name, objection)
    return [name for name in names if not objections[name]]


def _fit_truth(
    request: Request, data: str, setting: Setting, named: str | None
) -> tuple[Outcome, list[str]]:
    if named is None:
        outcome, why = fit_least_biased(request, data, setting)
        return outcome, [why]
    try:
        return fit_truth(request, data, named), []
    except FitError as failure:
        raise FitError(f"{failure} Choose another --truth.") from None


def _warn_of_idle_options(request: Request, used: Sequence[str]) -> None:
    """Warn of options that are meant for an estimator that was not chosen in the end."""
    given = {key for method in request.methods.values() for key in _changed_options(method)}
    taken = {key for name in used for key in request.methods[name].options}
    for key in sorted(given - taken):
        logging.getLogger(__name__).warning(
            "The option '%s' has no effect: none of %s takes it.", key, ", ".join(sorted(set(used)))
        )


def _changed_options(method: Method) -> dict[str, Any]:
    known = method.estimator.options
    return {key: value for key, value in method.options.items() if value != known[key].default}


def _warn_of_endogenous_sampling(loaded: ModelData) -> None:
    outcomes = {*loaded.formula.outcome.names(), *loaded.ready_lags}
    for node in loaded.sampling.nodes:
        if outcomes & set(node.names()):
            logging.getLogger(__name__).warning(
                "'%s' uses the outcome, but the study keeps its values in your panel while it "
                "redraws the outcome. So it shows no bias that comes from that link.",
                node,
            )


def _describe_method(method: Method) -> str | dict[str, Any]:
    """Return the method as a config lists it, with the options that are not the defaults."""
    known, changed = method.estimator.options, _changed_options(method)
    for key in changed:
        if known[key].kind == "expression":
            raise InputError(
                f"calibrate does not carry '{key}' over. Add them to its files by hand."
            )
    return {"name": method.name, **as_config(changed)} if changed else method.name


def check_own_files(folder: Path, data: Path) -> None:
    """Refuse to replace the input, or files that no calibration wrote, even with --fresh."""
    config = folder / CONFIG_FILE
    ours = config.is_file() and config.read_bytes().startswith(_MARK)
    for path in (config, folder / DATA_FILE):
        if path.exists() and (not ours or path.resolve() == data.resolve()):
            raise InputError(f"calibrate would overwrite your {path}. Choose another --out.")


def _settings(raw: bytes) -> bytes:
    """Return the file without its number of replications, which may be raised at no loss."""
    return re.sub(rb"(?m)^replications: \d+$", b"", raw)
