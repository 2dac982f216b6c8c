"""The headings and cells in which tables show a study's statistics."""

import math

from hospido_mc.report.table import fixed, significant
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
    value, mcse = row[statistic.name], row[f"{statistic.name}_mcse"]
    text = _number(value, statistic.style, decimals)
    if with_mcse and not (math.isnan(value) or math.isnan(mcse)):
        return f"{text} ({_number(mcse, statistic.style, decimals)})"
    return text


def _number(value: float, style: Style, decimals: int) -> str:
    if style is Style.PERCENT:
        return fixed(100 * value, 1)
    if style is Style.SIGNIFICANT:
        return significant(value)
    return fixed(value, 2 if style is Style.RATIO else decimals)
