"""The tables of `mcsim list`: advice, estimators, families and bundled configs."""

from collections.abc import Mapping, Sequence

import yaml

from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.estimators.advice import DEFAULT_ESTIMATOR, RULES
from hospido_mc.estimators.description import Effects
from hospido_mc.families import FAMILIES, Family, family_class
from hospido_mc.options import Option
from hospido_mc.plugins.loading import load_plugins
from hospido_mc.report.table import Table
from hospido_mc.study.config.study import bundled_configs

_BY_EFFECTS = {
    Effects.FIXED: "Fixed effects, estimated",
    Effects.ELIMINATED: "Fixed effects, eliminated",
    Effects.RANDOM: "Random effects and classes",
    Effects.IGNORED: "No effects",
}
_CATEGORIES, _POSITIVE, _CONTINUOUS, _SEVERAL = _KINDS_OF_OUTCOME = (
    "Binary and ordered",
    "Counts and durations",
    "Continuous",
    "Several indices",
)


def catalogue(sources: Sequence[str] = ()) -> list[Table]:
    """Return the tables of `mcsim list`, with the advice on which estimator to use first.

    `sources` are the user's files of plugins, whose contents are listed too.
    """
    estimators: dict[str, list[list[str]]] = {title: [] for title in _BY_EFFECTS.values()}
    for name in ESTIMATORS:
        own = get_estimator(name)
        estimators[_BY_EFFECTS[own.kind]].append(_row(name, own.summary, own.options))
    families: dict[str, list[list[str]]] = {title: [] for title in _KINDS_OF_OUTCOME}
    for kind in map(family_class, FAMILIES):
        families[_kind_of_outcome(kind)].append(_row(kind.name, kind.summary, kind.options))
    for name, plugin in load_plugins(sources).items():
        options = {} if plugin.is_function else plugin.resolve().options
        groups = families if plugin.is_family else estimators
        title = "Your functions" if plugin.is_function else "Your own"
        groups.setdefault(title, []).append(_row(name, plugin.summary, options))
    configs: dict[str, list[list[str]]] = {"Published studies": [], "Examples": []}
    for name, path in bundled_configs().items():
        text = path.read_text(encoding="utf-8")
        is_published = "published" in yaml.safe_load(text).get("report", {})
        title = text.partition("\n")[0].lstrip("# ")
        configs["Published studies" if is_published else "Examples"].append([name, title])
    rules = [[rule.model, ", ".join(rule.estimators)] for rule in RULES]
    advice = (
        f"Take the first that applies. The default, {DEFAULT_ESTIMATOR}, is biased in short "
        "panels, and warns where that matters. `mcsim calibrate` compares estimators on your own "
        "panel."
    )
    return [
        Table("Which estimator to use", ["Model", "Use"], [rules], stub=2, notes=advice),
        _grouped("Estimators", ["Name", "Method", "Options"], estimators),
        _grouped("Families", ["Name", "Model", "Options"], families),
        _grouped("Bundled configs", ["Name", "Study"], configs, "Copy one: mcsim init --from NAME"),
    ]


def _row(name: str, summary: str, options: Mapping[str, Option]) -> list[str]:
    return [name, summary, ", ".join(option.alias or key for key, option in options.items())]


def _kind_of_outcome(kind: type[Family]) -> str:
    if kind.multi_index:
        return _SEVERAL
    if kind.ordinal or kind.outcomes:
        return _CATEGORIES
    return _POSITIVE if kind.extremes[0] == 0 else _CONTINUOUS


def _grouped(
    title: str, header: Sequence[str], groups: Mapping[str, list[list[str]]], notes: str = ""
) -> Table:
    """Return a table that has each group of rows under its heading."""
    sections = [
        [[heading, *[""] * (len(header) - 1)], *([f"  {name}", *rest] for name, *rest in rows)]
        for heading, rows in groups.items()
    ]
    return Table(title, header, sections, stub=len(header), notes=notes)
