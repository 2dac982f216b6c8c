"""The sentences under a table that state its designs and estimators as they were run.

They come from the manifest, never from a config's titles and notes, so no edit can outdate them.
Each function takes the table's rows, which need only the columns `design` and `estimator`.
"""

from collections.abc import Mapping, Sequence

from hospido_mc.core.wording import in_words
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.report.design_notes import about_designs
from hospido_mc.report.rows import (
    ABSENT,
    SIZES,
    design_keys,
    distinct,
    group_by,
    phrase,
    show,
    varying,
)
from hospido_mc.study.config.definition import setting_name, setting_text
from hospido_mc.study.records import DesignRecord, Manifest, MethodRecord, Row


def as_run(manifest: Manifest, rows: Sequence[Row], shown: Sequence[str] | None = None) -> str:
    """Return paragraphs with the designs in full, the estimators' options, and what else matters.

    What all the designs share comes first, and then a paragraph for each group of them that has
    settings of its own. `shown` has the design keys by which the table's lines are labelled.
    """
    designs = _designs(manifest, rows)
    columns = [design["columns"] for design in designs]
    definitions = [_definition(design) for design in designs]
    shown = varying(columns, design_keys(manifest) if shown is None else shown)
    shared = []
    own: dict[str, list[str]] = {}  # by where they hold
    for key in _in_order(definitions):
        values = [definition.get(key) for definition in definitions]
        texts = [value for value in dict.fromkeys(values) if value is not None]
        if key in SIZES:
            texts.sort(key=int)
        if len(set(values)) == 1 or key in shown or not shown:
            shared.append(_setting(key, [ABSENT, *texts] if None in values else texts))
            continue
        for text, where in _where_each_holds(values, columns, shown).items():
            own.setdefault(where, []).append(_setting(key, [text]))
    paragraphs = [f"{_heading(designs)}: {'; '.join(shared)}."]
    paragraphs += [f"For {where}: {'; '.join(settings)}." for where, settings in own.items()]
    paragraphs += [_about_estimators(manifest, rows), about_designs(manifest, rows)]
    return "".join(f"\n{text.strip()}" for text in paragraphs if text) + "\n"


def in_brief(manifest: Manifest, rows: Sequence[Row]) -> str:
    """Return the families and sizes alone, for a table that sums up over many designs."""
    designs = _designs(manifest, rows)
    columns = [design["columns"] for design in designs]
    parts = [in_words(distinct(columns, "family"))]
    for key in SIZES:
        parts.append(f"{key} = {in_words([str(size) for size in sorted(distinct(columns, key))])}")
    return f"{_heading(designs)}: {'; '.join(parts)}."


def _designs(manifest: Manifest, rows: Sequence[Row]) -> list[DesignRecord]:
    return [manifest["designs"][number - 1] for number in distinct(rows, "design")]


def _heading(designs: Sequence[DesignRecord]) -> str:
    return "Design" if len(designs) == 1 else "Designs"


def _definition(design: DesignRecord) -> Mapping[str, str]:
    """Return the design in full, or as much of it as releases up to 1.1.0 stored."""
    if "definition" in design:
        return design["definition"]
    stored = {key: show(value) for key, value in design["columns"].items() if value != ""}
    return stored | {"model": design["model"]}


def _in_order(definitions: Sequence[Mapping[str, str]]) -> list[str]:
    """Return the keys of all the definitions, each after the key that precedes it in its own."""
    keys: list[str] = []
    for definition in definitions:
        place = 0
        for key in definition:
            if key not in keys:
                keys.insert(place, key)
            place = keys.index(key) + 1
    return keys


def _setting(key: str, texts: Sequence[str]) -> str:
    """State one setting, as in 'T = 6 and 12'."""
    return in_words(texts) if key == "family" else f"{setting_name(key)} = {in_words(texts)}"


def _where_each_holds(
    values: Sequence[str | None], columns: Sequence[Row], shown: Sequence[str]
) -> dict[str, str]:
    """Name the designs that have each of a setting's values, by as few of `shown` as will do.

    `values` and `columns` have an entry for each design.
    """
    pairs = [{**each, "": value} for each, value in zip(columns, values, strict=True)]

    def decide(keys: Sequence[str]) -> bool:
        return len(group_by(pairs, [*keys, ""])) == len(group_by(pairs, keys))

    deciding = [key for key in shown if decide([key])]
    deciding.sort(key=lambda key: "" in distinct(pairs, key))  # first those that every design has
    without_sizes = [key for key in shown if key not in SIZES]
    keys = deciding[:1] or (without_sizes if without_sizes and decide(without_sizes) else shown)
    where = {}
    for (text,), group in group_by(pairs, [""]).items():
        places = list(dict.fromkeys(phrase(each, keys) or "the rest" for each in group))
        if len(places) > 1 and len(keys) > 1:  # each has commas of its own
            places = [f"({place})" for place in places]
        if text is not None:
            where[text] = in_words(places)
    return where


def _about_estimators(manifest: Manifest, rows: Sequence[Row]) -> str:
    """Say what each label stands for, unless it is an estimator's name with its defaults."""
    shown = group_by(rows, ["design", "estimator"])
    labels: dict[str, dict[str, None]] = {}  # by what is said of them
    for number in distinct(rows, "design"):
        for method in manifest["designs"][number - 1]["methods"]:
            if (number, method["label"]) not in shown:
                continue
            parts = [method["name"]] if method["name"] != method["label"] else []
            parts += [f"{key} = {text}" for key, text in changed_options(method).items()]
            if parts:
                labels.setdefault(", ".join(parts), {})[method["label"]] = None
    said = [f"{in_words(list(names))} ({text})" for text, names in labels.items()]
    return f"Estimators: {'; '.join(said)}. " if said else ""


def changed_options(method: MethodRecord) -> dict[str, str]:
    """Return the options that are off their defaults. A plugin declares none, so all count."""
    known = get_estimator(method["name"]).options if method["name"] in ESTIMATORS else {}
    defaults = {key: setting_text(option.default) for key, option in known.items()}
    defaults |= {"vcov": setting_text(None), "bootstrap": "0"}
    values = {"vcov": method["vcov"], "bootstrap": method.get("bootstrap", 0), **method["options"]}
    texts = {key: setting_text(value) for key, value in values.items()}
    return {key: text for key, text in texts.items() if text != defaults.get(key)}
