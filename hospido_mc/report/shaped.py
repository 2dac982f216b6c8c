"""A study's table in the shape that its config chooses. The default table has the empty shape."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hospido_mc.core.wording import in_words
from hospido_mc.inference.reference import USUAL_LEVEL
from hospido_mc.report.notes import caveats, count_phrase
from hospido_mc.report.pivot import Dimension, Entry, pivot
from hospido_mc.report.rows import (
    SIZES,
    distinct,
    group_by,
    line_label,
    phrase,
    short_key,
    show,
    varying,
)
from hospido_mc.report.statistic_cells import figure
from hospido_mc.report.table import Table, TimeUnit
from hospido_mc.study.config.table_shape import OF_FITS, USUAL_STATISTICS
from hospido_mc.study.quantities import STATISTIC, TIME, Quantity, find_quantity
from hospido_mc.study.records import SummaryRow, TableShape
from hospido_mc.study.statistics import Style, percent

USUAL_MCSE = ("bias", "rmse", "coverage")
MAX_TRUTHS = 8  # listed in a table's notes
_HEADINGS = {"estimand": "Estimates", STATISTIC: ""}


def shaped_table(rows: Sequence[SummaryRow], keys: Sequence[str], shape: TableShape) -> Table:
    """Arrange rows of the summary, with notes on how to read them. `keys` are the design keys."""
    figures = _Figures.choose(rows, shape)
    down, across = places(rows, keys, shape)
    labels = {each.name: figures.heading(each) for each in figures.quantities}
    labels |= shape.get("labels", {})
    entries = [
        Entry({STATISTIC: each.name} | place, figures.text(row, each))
        for row in rows
        for place in [{key: row[key] for key in (*down, *across) if key != STATISTIC}]
        for each in figures.quantities
    ]
    table = pivot(
        entries,
        [_dimension(key, labels, is_across=False) for key in down],
        [_dimension(key, labels, is_across=True) for key in across],
        section_depth=_section_depth(down, [*keys, "design"], shape),
    )
    notes = _notes(rows, figures, [*down, *across], labels) + caveats(rows, keys)
    return replace(table, notes=notes)


def places(
    rows: Sequence[SummaryRow], keys: Sequence[str], shape: TableShape
) -> tuple[list[str], list[str]]:
    """Return the dimensions that go down and across.

    Whatever the shape leaves out goes down if lines differ by it, as they may once estimates have
    been imported. The statistics go across unless it says otherwise.
    """
    down, across = list(shape.get("rows", ())), list(shape.get("columns", ()))
    has_several = len(shape.get("statistics", USUAL_STATISTICS)) > 1
    if STATISTIC not in down + across and (has_several or not across):
        across.append(STATISTIC)
    placed = [key for key in down + across if key in keys]
    of_designs = varying(rows, [*placed, *(key for key in keys if key not in placed)])
    if len(group_by(rows, of_designs)) < len(distinct(rows, "design")):
        of_designs.append("design")
    if "rows" in shape and len(group_by(rows, placed)) == len(distinct(rows, "design")):
        of_designs = []
    of_fits = [k for k in ("parameter", "estimator") if "rows" not in shape or _varies(rows, k)]
    if has_several_solvers(rows):
        of_fits.append("solver")
    lists_estimators = "rows" not in shape and "estimator" not in across
    if lists_estimators and distinct(rows, "estimand") != ["conditional"]:
        of_fits.append("estimand")
    return down + [key for key in of_designs + of_fits if key not in down + across], across


def has_several_solvers(rows: Sequence[SummaryRow]) -> bool:
    """Say whether some estimator has rows for more than one solver."""
    return len(group_by(rows, ["estimator", "solver"])) > len(distinct(rows, "estimator"))


def key_heading(key: str) -> str:
    """Return a column's heading. Symbols, such as n or a parameter's name, keep their case."""
    is_symbol = key in SIZES or "." in key
    return short_key(key) if is_symbol else _HEADINGS.get(key, key.capitalize())


def _varies(rows: Sequence[SummaryRow], key: str) -> bool:
    return len(distinct(rows, key)) > 1


def _section_depth(down: Sequence[str], keys: Sequence[str], shape: TableShape) -> int:
    """Return how many of the outer dimensions start a section: the design keys, or else one."""
    depth = next((at for at, key in enumerate(down) if key not in keys), len(down))
    if "rows" in shape:
        depth = max(depth, 1)
    return max(min(depth, len(down) - 1), 0)


def _dimension(key: str, labels: Mapping[str, str], *, is_across: bool) -> Dimension:
    """Return a dimension. Across, a design's value has no heading, so it reads as in 'T = 6'."""
    own_heading = labels.get(key, labels.get(short_key(key)))

    def label(value: Any) -> str:
        if str(value) in labels:
            return labels[str(value)]
        if not is_across or key in (*OF_FITS, STATISTIC):
            return line_label(value)
        if value == "":
            return f"{own_heading or short_key(key)} = {line_label(value)}"
        return f"{own_heading} = {show(value)}" if own_heading else phrase({key: value}, [key])

    return Dimension(key, own_heading or key_heading(key), label, ascending=key in SIZES)


@dataclass(frozen=True)
class _Figures:
    """The quantities that a table shows, and how it writes their numbers."""

    quantities: Sequence[Quantity]
    with_mcse: Sequence[str]
    digits: Mapping[str, int]  # as the config asks, by quantity
    decimals: Mapping[str, int]  # as its spread needs, by parameter
    unit: TimeUnit

    @classmethod
    def choose(cls, rows: Sequence[SummaryRow], shape: TableShape) -> "_Figures":
        """Fill in what the shape leaves open.

        Times differ between reruns, so they are shown unasked only where solvers are compared.
        """
        usual = [*USUAL_STATISTICS, *([TIME] if has_several_solvers(rows) else [])]
        names = shape.get("statistics", usual)
        quantities = [find_quantity(name) or Quantity(name, name) for name in names]
        _warn_of_absent([name for name in names if name != TIME and name not in rows[0]])
        with_mcse = shape.get("mcse", shape.get("statistics", USUAL_MCSE))
        by_parameter = group_by(rows, ["parameter"])
        return cls(
            quantities,
            [each.name for each in quantities if each.has_mcse and each.name in with_mcse],
            _digits(shape.get("digits", {}), quantities),
            {name: _decimals(group) for (name,), group in by_parameter.items()},
            TimeUnit.suiting(row["seconds"] for row in rows),
        )

    def heading(self, quantity: Quantity) -> str:
        """Return a quantity's heading, with the unit if it is a time."""
        return f"Time ({self.unit.symbol})" if quantity.name == TIME else quantity.heading

    def text(self, row: SummaryRow, quantity: Quantity) -> str:
        """Return the text of one cell."""
        name = quantity.name
        value, mcse = row.get(name, math.nan), math.nan
        if name in self.with_mcse:
            mcse = row.get(f"{name}_mcse", math.nan)
        if name == TIME:
            value = row["seconds"] * self.unit.per_second
        if name == "failure_pct":  # the only share that the summary has as a percentage
            value, mcse = value / 100, mcse / 100
        digits = self.digits.get(name)
        if digits is None and quantity.style is Style.DECIMALS:
            digits = self.decimals[row["parameter"]]
        return figure(value, mcse, quantity.style, digits)


def _warn_of_absent(names: Sequence[str]) -> None:
    if names:
        logging.getLogger(__name__).warning(
            "A table asks for %s, which this study's summary lacks, so it shows n/a. The headings "
            "of summary.csv are the names that it has. If the folder has lost its replications, "
            "run the study again.",
            in_words(names),
        )


def _digits(asked: int | Mapping[str, int], quantities: Sequence[Quantity]) -> Mapping[str, int]:
    """Return the decimals by quantity. One number is for percentages only if nothing else shows."""
    if not isinstance(asked, int):
        return asked
    numbers = [each for each in quantities if each.style and each.name != TIME]
    chosen = [each for each in numbers if each.style is not Style.PERCENT] or numbers or quantities
    return {each.name: asked for each in chosen}


def _decimals(rows: Sequence[SummaryRow]) -> int:
    """Return three decimals, or as many more as a parameter with a small spread needs."""
    smallest = min((row["rmse"] for row in rows if row["rmse"] > 0), default=1)
    for decimals in range(3, 12):
        if smallest >= 10 ** (1 - decimals):
            return decimals
    return 12


def _notes(
    rows: Sequence[SummaryRow], figures: _Figures, placed: Sequence[str], labels: Mapping[str, str]
) -> str:
    """Return the sentences that say what the figures are, including what no heading says."""
    text = f"Notes: {count_phrase(rows)}"
    text += "; Monte Carlo standard errors in brackets. " if figures.with_mcse else ". "
    first = {STATISTIC: figures.quantities[0].name, **rows[0]}
    for key in (STATISTIC, "parameter", "estimator"):
        if key not in placed:
            text += f"{key.capitalize()}: {labels.get(first[key], first[key])}. "
    renamed = [name for name in distinct(rows, "estimator") if labels.get(name, name) != name]
    renamed += [name for name in distinct(rows, "parameter") if labels.get(name, name) != name]
    if renamed:  # since the other notes use the config's own names
        text += f"Names: {', '.join(f'{labels[name]} is {name}' for name in renamed)}. "
    text += _truths(rows)
    level = percent(rows[0].get("level", USUAL_LEVEL))
    for each in figures.quantities:
        name, equals, meaning = each.note.format(level=level).partition(" = ")
        if equals and labels[each.name] != figures.heading(each):
            name = labels[each.name]
        text += f"{name}{equals}{meaning} " if each.note else ""
    return text + _about_failures(rows, figures)


def _about_failures(rows: Sequence[SummaryRow], figures: _Figures) -> str:
    """Say that failed fits are left out, and how many there are if no column shows that."""
    if any(each.name in ("failures", "failure_pct", "successes") for each in figures.quantities):
        return "Failed fits are left out. "
    most = {
        label: max(row["failures"] for row in own)
        for (label,), own in group_by(rows, ["estimator"]).items()
    }
    counts = [f"{count:,} for {label}" for label, count in most.items() if count]
    return f"Failed fits are left out: in a design, up to {in_words(counts)}. " if counts else ""


def _truths(rows: Sequence[SummaryRow]) -> str:
    """Return a sentence with the true values, if they are few and the same in all the designs."""
    # A margin's differs by target, which the rows of an estimator that always failed do not state.
    margins = {row["parameter"] for row in rows if row.get("target")}
    rows = [row for row in rows if row["parameter"] not in margins]
    truths = group_by(rows, ["parameter", "truth"])
    if not truths or len(truths) > min(len(distinct(rows, "parameter")), MAX_TRUTHS):
        return ""
    return f"Truth: {', '.join(f'{name} = {value:g}' for name, value in truths)}. "
