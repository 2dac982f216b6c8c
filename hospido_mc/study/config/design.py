"""The `design` section of a config: its grid, its preset, and its checks."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.designs import presets
from hospido_mc.designs.design import BUILT_IN, BY_PERIOD, Design, Variable, outcome_names
from hospido_mc.errors import suggest
from hospido_mc.families import Family, family_class, get_family
from hospido_mc.formula.arithmetic import apply
from hospido_mc.formula.spellings.vocabulary import ALL_COLUMNS, vocabulary_of
from hospido_mc.formula.syntax import Node, parse
from hospido_mc.options import Option
from hospido_mc.plugins.family import own_families
from hospido_mc.plugins.loading import Plugin
from hospido_mc.study.config.data_file import FileVariables, check_file_places, read_data
from hospido_mc.study.config.entries import Entry, Keys, entries_under, from_python
from hospido_mc.study.config.equations import check_unseen, index_entries, read_indices, read_model
from hospido_mc.study.config.grid import count_points, points
from hospido_mc.study.config.sampling import SAMPLING, is_none, read_design_sampling
from hospido_mc.study.config.variables import (
    check_names,
    given_names,
    read_errors,
    read_expression,
    read_observed,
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
EXPRESSIONS = ("index", "initial", "initial_outcome", "errors", "attrition")
KEYS = (
    *SIMPLE,
    *EXPRESSIONS,
    "observed",
    "indices",
    "family",
    "fit_family",
    "parameters",
    "variables",
    "model",
    "equation",
    *SAMPLING,
    "truth",
    "null",
    "margins",
    "targets",
    "generator",
    "data",
)


def grid(sections: Entry, plugins: Mapping[str, Plugin]) -> Iterator[tuple[Entry, Keys]]:
    """Yield each section under `design`, once for every combination of the lists in it."""
    total, own = 0, own_families(plugins)
    for section in sections.items():
        section.mapping(KEYS)
        total += count_points(section, own)
        if total > MAX_DESIGNS:
            raise section.error(f"the grid has {total:,} designs; the limit is {MAX_DESIGNS:,}.")
        for point in points(section, own):
            yield point, point.mapping(KEYS)


def read_design(point: Entry, section: Keys, plugins: Mapping[str, Plugin], folder: Path) -> Design:
    """Read one point of the grid as a design. `section` gains the keys that a preset supplies."""
    if "data" not in section:
        point.mapping(KEYS, required=("n", "T"))
    elif "indices" not in section:
        point.mapping(KEYS, required=("index",))
    data = _read_data(section, folder) if "data" in section else None
    settings = _read_simple(section)
    if data:
        settings["T"], settings["n"] = next(iter(data.values())).shape
    own = own_families(plugins)
    family = _read_family(section["family"], own) if "family" in section else get_family("probit")
    further = index_entries(point, section, family, entries_under(section, "parameters"))
    settings = _settle_form(point, section, settings)

    fitted = _read_family(section["fit_family"], own) if "fit_family" in section else family
    parameters, outcomes = read_parameters(point, section, family), outcome_names(family, further)
    in_file = [name for name in data or () if name not in outcomes]
    variables = read_variables(section, [*parameters, *in_file], outcomes)
    for name in in_file:
        if name in (*parameters, *BUILT_IN):
            raise section["data"].error(
                f"the file's column '{name}' has a name that is taken. Rename it."
            )
    current = given_names(section, [*parameters, *in_file]) + [each.name for each in variables]
    recursive, drawn = recursive_names(variables, outcomes), [*current, *outcomes]
    index, indices = read_indices(section, further, family, now=current, recursive=recursive)
    expressions: dict[str, Any] = {"index": index, "indices": indices} | {
        key: read_expression(section[key], now=current, lagged=drawn, recursive=recursive)
        for key in EXPRESSIONS
        if key in section and key not in ("index", "errors")
    }
    if "errors" in section:
        expressions["errors"] = read_errors(
            section["errors"], now=current, lagged=drawn, recursive=recursive
        )
    if "observed" in section and not is_none(section["observed"].text(), drawn):
        expressions["observed_rows"] = read_observed(section["observed"], drawn)
    if "initial" in section:
        _refuse(section, ("initial_outcome",), "give 'initial' or '{key}', not both.")
    if "errors" in section and not family.latent:
        raise section["errors"].error(f"the {family.name} family has no error term to replace.")
    # A generator may return a column of any name.
    vocabulary = ALL_COLUMNS if "generator" in section else vocabulary_of(drawn)
    model = read_model(section, family, fitted, vocabulary)
    if "generator" in section:
        expressions["generator"] = _read_generator(section["generator"], plugins, parameters)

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
    known = None if design.generator else design.names
    if known:
        check_names(section["model"], replace(model, second=None).names, known)
        check_names(section.get("equation", point), model.names, known)
        check_unseen(design, section)
    design = replace(design, sampling=read_design_sampling(section, known))
    _refuse_other_units(design, section)
    if data:
        check_file_places(design, section["data"])
    return replace(design, settings=settings | _typed_settings(point, design))


def _refuse_other_units(design: Design, section: Keys) -> None:
    """Refuse of() in what is fitted, which sees only the rows' own variables."""
    if design.model_calls("of"):
        keys = [key for key in ("model", "equation", *SAMPLING) if key in section]
        key = next((key for key in keys if re.search(r"\bof\s*\(", section[key].text())), "model")
        raise section[key].error(
            f"'{key}' cannot use of(). Give that expression a name under 'variables', and use that."
        )


def _read_simple(section: Keys) -> dict[str, Any]:
    """Read the keys that take one number or word. T may be written in terms of n."""
    settings = {"redraw": "errors"}
    for key, option in SIMPLE.items():
        if key in section:
            entry = _worked_out(section[key], settings["n"]) if key == "T" else section[key]
            settings[key] = entry.read(option)
    return settings


def _worked_out(entry: Entry, n: Any) -> Entry:
    """Return the entry with a number in place of an expression in n, such as n / 2."""

    def value(node: Node) -> Floats:
        if node.kind == "number":
            return np.array(float(node.value))
        if node.kind == "name":
            check_names(entry, [node.value.lower()], ["n"])
            return np.array(float(n))
        return apply(node, [value(arg) for arg in node.args])

    if not re.search(r"\b[nN]\b", entry.text()):
        return entry
    with entry.blame():
        return replace(entry, value=f"{value(parse(entry.text())):.12g}")


def _settle_form(point: Entry, section: Keys, settings: dict[str, Any]) -> dict[str, Any]:
    """Complete the settings for the design's form: a generator, an index or the short form."""
    if "generator" in section:
        drawing = (*EXPRESSIONS, *presets.CHOICES, "variables", "burn_in", "redraw", "fit_family")
        reason = "the generator draws the data, so remove '{key}'."
        _refuse(section, (*drawing, "indices", "observed"), reason)
        point.mapping(KEYS, required=("model", "truth"))
        return settings | {"redraw": "all", "generator": section["generator"].text()}
    if "index" in section or "indices" in section:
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
    settled = ("n", "T", "burn_in", "initial", "initial_outcome", "generator")
    _refuse(section, settled, "'data' settles the units, periods and start, so remove '{key}'.")
    return read_data(section["data"], folder)


def _read_generator(
    entry: Entry, plugins: Mapping[str, Plugin], parameters: Mapping[str, float]
) -> Plugin:
    if entry.text() not in plugins or not plugins[entry.text()].is_function:
        hint = suggest(entry.text(), plugins) if plugins else "Give its file with --plugin FILE."
        raise entry.error(f"there is no generator '{entry.text()}'. {hint}")
    with entry.blame():
        plugins[entry.text()].check_call("rng", "n", "T", **parameters)
    return plugins[entry.text()]


def _typed_settings(point: Entry, design: Design) -> dict[str, Any]:
    """Return the general keys that the user typed, which tell designs apart in the results."""
    typed = point.mapping(KEYS)
    keys = (*EXPRESSIONS, "observed", "model", *SAMPLING, "data")
    settings: dict[str, Any] = {key: typed[key].text() for key in keys if key in typed}
    if "equation" in typed and design.model.second:
        settings["equation"] = typed["equation"].text()
    settings |= {f"indices.{k}": v.text() for k, v in entries_under(typed, "indices").items()}
    settings |= {f"parameters.{name}": value for name, value in design.parameters.items()}
    for variable in design.variables:
        if "variables" in typed and variable.name in typed["variables"].mapping():
            settings[f"variables.{variable.name}"] = variable_label(variable)
    return settings


def variable_label(variable: Variable) -> str:
    """Return how tables state a variable: its expression, its level, its start and redrawing."""
    level = " per unit" if variable.per_unit else ""
    if variable.by:
        level = " per period" if variable.by == BY_PERIOD else f" per {variable.by}"
    start = f", from {variable.initial}" if variable.initial else ""
    redraw = ", always redrawn" if variable.always_redrawn else ""
    return f"{variable.expression}{level}{start}{redraw}"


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


def _read_family(entry: Entry, own: Mapping[str, type[Family]]) -> Family:
    """Read a family from its name, or from a mapping with `name` and its options."""
    with entry.blame():
        if not isinstance(entry.value, dict):
            return get_family(entry.text(), own=own)
        kind = family_class(name_in(entry), own)
        given = entry.mapping(["name", *kind.options])
        options = {key: given[key].read(o) for key, o in kind.options.items() if key in given}
        return get_family(kind.name, options, own)


def name_in(entry: Entry) -> str:
    """Return the `name` of a mapping whose other keys depend on it."""
    for key, value in entry.mapping().items():
        if key.lower() == "name":
            return value.text()
    raise entry.error(f"a mapping under '{entry.key}' needs the key 'name', as in {{name: ...}}.")


def _family_label(family: Family) -> str:
    changed = [f"{k}={v}" for k, v in family.settings.items() if v != family.options[k].default]
    return family.name + (f"({', '.join(changed)})" if changed else "")
