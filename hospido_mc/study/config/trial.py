"""A trial draw of a design, which shows its faults before any work starts."""

import contextlib
import re
from dataclasses import replace

import numpy as np

from hospido_mc.core.panel import Panel, is_nested, owners
from hospido_mc.core.wording import in_words
from hospido_mc.designs.design import Design
from hospido_mc.designs.generated import GeneratorError
from hospido_mc.designs.simulate import DesignError, Streams, draw_columns, simulate
from hospido_mc.estimators.description import Setting
from hospido_mc.families.core.joint import Joint
from hospido_mc.formula.model import build_model
from hospido_mc.formula.ready_lags import as_outcome_lags, find_ready_lags
from hospido_mc.formula.sampling import Sampling
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import term_name
from hospido_mc.plugins.tracebacks import explain
from hospido_mc.study.config.entries import Entry, Keys
from hospido_mc.study.config.targets import read_targets
from hospido_mc.study.config.variables import recursive_names

TRIAL_UNITS = 200
TRIES = 20  # a generator may fail in some replications
_UNIT = Node("name", "i")


def try_out(design: Design, point: Entry, section: Keys, reserved: str) -> tuple[Design, Setting]:
    """Draw a design once, and return it with its targets and what estimators need to know.

    `reserved` is a regular expression for the names of parameters that are not the model's terms.
    """
    try:
        trial = trial_design(design)
        replication = first_that_works(trial)
        simulation = simulate(trial, Streams(0), [replication])
        panel = simulation.model.panel
        with section["model"].blame():
            ready_lags = _ready_lags(design, replication)
    except GeneratorError as error:
        reason = explain(error.__cause__ or error, design.generator)
        raise section["generator"].error(
            f"the generator fails in each of {TRIES} tries: {reason}"
        ) from None
    except DesignError as error:
        entry = section.get(error.path[0], point)
        if len(error.path) > 1:
            entry = entry.mapping()[error.path[1]]
        raise entry.error(str(error)) from None
    _check_rows(design, panel, section)
    _check_unit(trial, replication, section["model"])
    _check_panel(design, panel, point, section, reserved)

    design = replace(design, ready_lags=ready_lags)
    targets = read_targets(design, simulation, section)
    nulls = {f"null.{t.name}": t.null for t in targets if t.null is not None}
    functions = {f"targets.{t.name}": t.function.text for t in targets if t.function}
    design = replace(design, targets=targets, settings={**design.settings, **functions, **nulls})
    panel = replace(panel, outcome_lags={**panel.outcome_lags, **ready_lags})
    units = design.n if trial.n < design.n else panel.n_units
    setting = Setting.of(design.fitted, panel)
    periods = setting.periods if _leaves_rows_out(design) else design.T
    return design, replace(setting, periods=periods, units=units, drawn=True)


def _leaves_rows_out(design: Design) -> bool:
    return bool(design.sampling.subset or design.sampling.weights or design.observed_rows)


def trial_design(design: Design) -> Design:
    """Fewer units, unless they are given or what the model is like may depend on them."""
    has_dummies = any(factor.is_call("C") for factor in design.model.nodes)
    if design.generator or design.data or has_dummies or design.depends_on_all_units:
        return design
    return replace(design, n=min(design.n, TRIAL_UNITS))


def first_that_works(design: Design) -> int:
    """Return the first replication that the design's generator, if it has one, can draw."""
    if not design.generator:
        return 1
    for replication in range(1, TRIES):
        with contextlib.suppress(GeneratorError):
            draw_columns(design, Streams(0), [replication], design.observed)
            return replication
    return TRIES


def _ready_lags(design: Design, replication: int) -> dict[str, int]:
    """Find the model's terms that are lags of the outcome under another name, such as y_1."""
    used = {name for factor in design.model.factors for name in factor.names()}
    plain_lags_only = all(
        design.model.outcome_lag(term) != 0 for term in design.model.terms + design.model.slopes
    )
    fed_back = (used & recursive_names(design.variables, design.outcomes)) - set(
        design.model.outcome.names()
    )
    if not (design.generator or fed_back) and plain_lags_only:
        return {}
    # However few units the design has, the search needs enough to rule out chance.
    units = max(design.n, TRIAL_UNITS) if design.depends_on_all_units else TRIAL_UNITS
    trial = design if design.generator or design.data else replace(design, n=units)
    columns = draw_columns(trial, Streams(0), [replication], design.observed)
    fitted = columns.time >= 1
    model = build_model(design.model, columns, fitted, sampling=Sampling(design.sampling.subset))
    return as_outcome_lags(find_ready_lags(design.model, columns, model))


def _check_rows(design: Design, panel: Panel, section: Keys) -> None:
    """Refuse a sampling that leaves nothing to fit, or nothing to cluster."""
    if _leaves_rows_out(design) and not panel.n_rows:
        sampling = design.sampling
        given = {"observed": design.observed_rows, "subset": sampling.subset}
        keys = [key for key, node in (given | {"weights": sampling.weights}).items() if node]
        to_check = in_words([f"'{key}'" for key in keys])
        raise section[keys[0]].error(f"no row is left to fit. Check {to_check}.")
    for name, codes in panel.clusters.items():
        if not codes.any():
            raise section["cluster"].error(
                f"all rows have the same {name}, so there is only one cluster. Clustered errors "
                "need many."
            )


def _check_unit(design: Design, replication: int, entry: Entry) -> None:
    """Refuse a model whose first effect is not the unit's, or that names the unit again."""
    name = design.model.unit
    for grouping in design.model.groups:
        if not design.generator and grouping.renamed(design.aliases).factors == (_UNIT,):
            raise entry.error(
                f"'{grouping}' is the unit, which must come first after the '|', and only there."
            )
    if not _identifies_units(design, replication, name):
        raise entry.error(
            f"the first effect after the '|' is always the unit's, and '{name}' is not the unit. "
            f"Write '| unit + {name}'."
        )


def _identifies_units(design: Design, replication: int, name: str) -> bool:
    """Say whether the variable of this name, if any, has one value of its own for each unit."""
    if name == "unit" or not (design.generator or name in design.names):
        return True
    names = list(dict.fromkeys([*design.observed, name]))
    try:
        columns = draw_columns(design, Streams(0), [replication], names)
    except GeneratorError:  # it returns no such numbers, so the name is only a label
        return True
    values, unit = columns.numbers(Node("name", name)), owners(columns.unit_start)
    known = np.isfinite(values)
    codes = np.unique(values[known], return_inverse=True)[1]
    return is_nested(unit[known], codes) and is_nested(codes, unit[known])


def _check_panel(design: Design, panel: Panel, point: Entry, section: Keys, reserved: str) -> None:
    if 1 + len(panel.z) >= design.T:
        raise section.get("T", point).error(
            f"T is {design.T}, but each unit has {1 + len(panel.z)} effects, which fit that many "
            "periods perfectly. Raise T."
        )
    with section.get("fit_family", section.get("family", point)).blame():
        design.fitted.encode(panel)
        if isinstance(design.fitted, Joint):
            design.fitted.indices(panel)
    own = set(design.model.names)
    for term in design.model.terms + design.model.slopes:
        name = term_name(term)
        if re.fullmatch(reserved, name) and term[0].value in own:
            raise section["model"].error(
                f"'{name}' is also the name of a parameter that is fitted. Rename the variable."
            )
