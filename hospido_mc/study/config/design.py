"""The `design` section of a config: its grid, its preset, and its checks."""

import logging
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hospido_mc.arrays import Floats
from hospido_mc.designs import presets
from hospido_mc.designs.design import BUILT_IN, OUTCOME, Design
from hospido_mc.errors import InputError, suggest
from hospido_mc.families import Family, family_class, get_family
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import parse_formula
from hospido_mc.options import Option
from hospido_mc.panel import owners
from hospido_mc.study.config.entries import Entry, Keys, from_python
from hospido_mc.study.config.grid import count_points, points
from hospido_mc.study.config.plugins import Plugin
from hospido_mc.study.config.variables import (
    check_names,
    read_expression,
    read_parameters,
    read_variables,
    recursive_names,
)

MAX_DESIGNS = 5000
SIMPLE = {
    "label": Option("text"),
    "n": Option("integer", low=1, high=10**9),
    "T": Option("integer", low=2, high=10**5),
    **{key: Option("choice", choices=choices) for key, choices in presets.CHOICES.items()},
    "redraw": Option("choice", choices=("errors", "all")),
    "burn_in": Option("integer", low=0, high=10**4),
}
EXPRESSIONS = ("index", "initial", "errors", "attrition")
KEYS = (
    *SIMPLE,
    *EXPRESSIONS,
    "family",
    "fit_family",
    "parameters",
    "variables",
    "model",
    "truth",
    "generator",
    "data",
)


class FileVariables(dict[str, Floats]):
    """The variables in a design's data file, and where that file is."""

    path: Path


def grid(sections: Entry) -> Iterator[tuple[Entry, Keys]]:
    """Each section under `design`, once for every combination of the lists in it."""
    total = 0
    for section in sections.items():
        section.mapping(KEYS)
        total += count_points(section)
        if total > MAX_DESIGNS:
            raise section.error(f"the grid has {total:,} designs; the limit is {MAX_DESIGNS:,}.")
        for point in points(section):
            yield point, point.mapping(KEYS)


def read_design(point: Entry, section: Keys, plugins: Mapping[str, Plugin], folder: Path) -> Design:
    """One point of the grid. `section` gains the keys that the preset supplies."""
    point.mapping(KEYS, required=("index",) if "data" in section else ("n", "T"))
    settings = {key: section[key].read(option) for key, option in SIMPLE.items() if key in section}
    settings.setdefault("redraw", "errors")
    data = _read_data(section, folder) if "data" in section else None
    if data:
        settings["T"], settings["n"] = next(iter(data.values())).shape
    settings = _settle_form(point, section, settings)

    family = _read_family(section["family"]) if "family" in section else get_family("probit")
    fitted = _read_family(section["fit_family"]) if "fit_family" in section else family
    parameters = read_parameters(point, section, family)
    in_file = list(data or ())
    variables = read_variables(section, [*parameters, *in_file])
    for name in in_file:
        if name != OUTCOME and name in (*parameters, *BUILT_IN):
            raise section["data"].error(
                f"the file's column '{name}' has a name that is taken. Rename it."
            )
    known = [*BUILT_IN, *parameters, *in_file, *(variable.name for variable in variables)]
    recursive = recursive_names(variables)
    current = [name for name in known if name != OUTCOME]
    expressions: dict[str, Any] = {"index": None} | {
        key: read_expression(section[key], now=current, lagged=known, recursive=recursive)
        for key in EXPRESSIONS
        if key in section
    }
    if "errors" in section and not family.latent:
        raise section["errors"].error(f"the {family.name} family has no error term to replace.")
    with section["model"].blame():
        model = parse_formula(section["model"].text())
    if "generator" in section:
        expressions["generator"] = _read_generator(section["generator"], plugins, parameters)
    else:
        check_names(section["model"], model.names, known)

    settings["family"] = _family_label(family)
    if fitted is not family:
        settings["fit_family"] = _family_label(fitted)
    design = Design(
        family=family,
        n=settings["n"],
        T=settings["T"],
        parameters=parameters,
        variables=variables,
        model=model,
        fitted=fitted,
        redraw=settings["redraw"],
        burn_in=settings.get("burn_in", 0),
        data=data,
        **expressions,
    )
    return replace(design, settings=settings | _typed_settings(point, design))


def _settle_form(point: Entry, section: Keys, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings, completed for the design's form: a generator, an index or the short form."""
    if "generator" in section:
        drawing = (*EXPRESSIONS, *presets.CHOICES, "variables", "burn_in", "redraw", "fit_family")
        _refuse(section, drawing, "the generator draws the data, so remove '{key}'.")
        point.mapping(KEYS, required=("model", "truth"))
        return settings | {"redraw": "all", "generator": section["generator"].text()}
    if "index" in section:
        reason = "'{key}' belongs to the short form; remove it or 'index'."
        _refuse(section, presets.CHOICES, reason)
        point.mapping(KEYS, required=("model",))
        return settings
    settings = presets.DEFAULTS | settings
    _add_preset(point, section, settings)
    return settings


def _refuse(section: Keys, keys: Collection[str], message: str) -> None:
    """Raise an error at the first of these keys that the section has."""
    for key, entry in section.items():
        if key in keys:
            raise entry.error(message.format(key=key))


def _read_data(section: Keys, folder: Path) -> FileVariables:
    """A file's variables, laid out by its columns `period` and `unit`."""
    from hospido_mc.io.dataset import arrange
    from hospido_mc.io.readers import read_sheet

    settled = ("n", "T", "burn_in", "initial", "generator")
    _refuse(section, settled, "'data' settles the units, periods and start, so remove '{key}'.")
    with section["data"].blame():
        sheet = read_sheet(folder / section["data"].text(), None)
        if not {"unit", "period"} < sheet.columns.keys():
            raise InputError(f"{sheet.name} needs the columns 'unit' and 'period', and a variable.")
        dataset = arrange(sheet, "unit", "period")
        dataset.check_spacing()
        for warning in dataset.warnings:
            logging.getLogger(__name__).warning("%s", warning)
        columns = dataset.columns
        periods, units = int(columns.time.max()) + 1, len(columns.unit_start) - 1
        if periods * units > max(100 * len(columns.time), 10**6):
            raise InputError(
                f"{sheet.name} fills under 1% of its {periods:,} periods. Number them 1, 2, ..."
            )
        names = [name for name in sheet.columns if name not in ("unit", "period")]
        data = FileVariables({name: np.full((periods, units), np.nan) for name in names})
        data.path = (folder / section["data"].text()).resolve()
        for name, values in data.items():
            values[columns.time, owners(columns.unit_start)] = columns.numbers(Node("name", name))
    return data


def _read_generator(
    entry: Entry, plugins: Mapping[str, Plugin], parameters: Mapping[str, float]
) -> Plugin:
    if entry.text() not in plugins:
        hint = suggest(entry.text(), plugins) if plugins else "Give its file with --plugin FILE."
        raise entry.error(f"there is no generator '{entry.text()}'. {hint}")
    with entry.blame():
        plugins[entry.text()].check_call("rng", "n", "T", **parameters)
    return plugins[entry.text()]


def _typed_settings(point: Entry, design: Design) -> dict[str, Any]:
    """The general keys that the user typed, to tell designs apart in the results."""
    typed = point.mapping(KEYS)
    settings: dict[str, Any] = {
        key: typed[key].text() for key in (*EXPRESSIONS, "model", "data") if key in typed
    }
    settings |= {f"parameters.{name}": value for name, value in design.parameters.items()}
    for variable in design.variables:
        if "variables" in typed and variable.name in typed["variables"].mapping():
            start = f", from {variable.initial}" if variable.initial else ""
            level = " per unit" if variable.per_unit else ""
            settings[f"variables.{variable.name}"] = f"{variable.expression}{level}{start}"
    return settings


def _add_preset(point: Entry, section: Keys, settings: dict[str, Any]) -> None:
    if settings["heterogeneity"] == "correlated" and settings["T"] < 3:
        raise section["T"].error(
            f"the correlated scenario builds its effects from the first 3 periods, "
            f"but T is {settings['T']}. Raise T or choose another scenario."
        )
    preset = presets.hospido(*(settings[key] for key in presets.CHOICES))
    for key, entry in from_python(preset, point.place).mapping().items():
        if key not in section:
            section[key] = entry
        elif isinstance(entry.value, dict):
            # New variables come first, so that those which replace the preset's can use them.
            given = section[key].mapping()
            new = {name: value for name, value in given.items() if name not in entry.value}
            section[key] = replace(section[key], value=new | entry.value | given)


def _read_family(entry: Entry) -> Family:
    """A name, or a mapping with `name` and the family's options."""
    with entry.blame():
        if not isinstance(entry.value, dict):
            return get_family(entry.text())
        kind = family_class(name_in(entry))
        given = entry.mapping(["name", *kind.options])
        options = {key: given[key].read(o) for key, o in kind.options.items() if key in given}
        return get_family(kind.name, options)


def name_in(entry: Entry) -> str:
    """The `name` of a mapping whose other keys depend on it."""
    for key, value in entry.mapping().items():
        if key.lower() == "name":
            return value.text()
    raise entry.error(f"a mapping under '{entry.key}' needs the key 'name', as in {{name: ...}}.")


def _family_label(family: Family) -> str:
    changed = [f"{k}={v}" for k, v in family.settings.items() if v != family.options[k].default]
    return family.name + (f"({', '.join(changed)})" if changed else "")
