"""The headings and cells in which tables show a study's statistics."""

import math

from hospido_mc.report.table import MISSING, fixed, significant
from hospido_mc.study.records import SummaryRow
from hospido_mc.study.statistics import Statistic, Style


def heading(statistic: Statistic) -> str:
    """Return the statistic's heading in a table of many statistics."""
    return statistic.heading or statistic.label


def cell(
    row: SummaryRow, statistic: Statistic, decimals: int = 3, *, with_mcse: bool = False
) -> str:
    """Return a row's statistic as text, with its Monte Carlo error in brackets if that is asked.

    `decimals` applies to the statistics that are in the parameter's own units.
    """
    mcse = row[f"{statistic.name}_mcse"] if with_mcse else math.nan
    digits = decimals if statistic.style is Style.DECIMALS else None
    return figure(row[statistic.name], mcse, statistic.style, digits)


def figure(value: float, mcse: float, style: Style | None, digits: int | None = None) -> str:
    """Return a value as text, with its Monte Carlo standard error in brackets unless that is NaN.

    A style of None is a count's. `digits` replaces the number of decimals that the style has.
    """
    text = _number(value, style, digits)
    if math.isnan(value) or math.isnan(mcse):
        return text
    return f"{text} ({_number(mcse, style, digits)})"


def _number(value: float, style: Style | None, digits: int | None) -> str:
    if style is None:
        return MISSING if math.isnan(value) else str(int(value))
    if style is Style.PERCENT:
        return fixed(100 * value, 1 if digits is None else digits)
    if digits is not None:
        return fixed(value, digits)
    if style is Style.SIGNIFICANT:
        return significant(value)
    return fixed(value, 2 if style is Style.RATIO else 3)
