"""What a config can ask a table to show: every statistic, and some further summary columns."""

from dataclasses import dataclass

from hospido_mc.study.statistics import STATISTICS, Statistic, Style, find_statistic

STATISTIC = "statistic"  # the dimension of a table along which these differ
TIME = "time"


@dataclass(frozen=True)
class Quantity:
    """A column of the summary, as a table shows it.

    Attributes:
        name: Its name in a config.
        heading: Its heading in a table.
        style: How its numbers are written, or None for a count.
        note: The sentence that explains it under the table. `{level}` is the study's level.
        has_mcse: True if the summary has its Monte Carlo standard error.
    """

    name: str
    heading: str
    style: Style | None = None
    note: str = ""
    has_mcse: bool = False


_FURTHER = (
    Quantity("truth", "Truth", Style.DECIMALS),
    Quantity("failures", "Failed"),
    Quantity("successes", "Fits"),
    Quantity("failure_pct", "Failed %", Style.PERCENT, has_mcse=True),
    Quantity(TIME, "Time", Style.SIGNIFICANT, "Time = mean time per fit."),
)
# The summary has these only if the study has a baseline.
AGAINST_BASELINE = (
    Quantity("pairs", "Pairs", note="Pairs = replications in which the baseline succeeds too."),
    Quantity(
        "rmse_ratio",
        "RMSE ratio",
        Style.RATIO,
        "RMSE ratio = RMSE over the baseline's.",
        has_mcse=True,
    ),
    Quantity(
        "abs_bias_gap",
        "Abs. bias gap",
        Style.DECIMALS,
        "Abs. bias gap = absolute mean bias less the baseline's.",
        has_mcse=True,
    ),
    Quantity(
        "coverage_gap",
        "Cover gap",
        Style.PERCENT,
        "Cover gap = coverage less the baseline's, in percentage points.",
        has_mcse=True,
    ),
)


def _of_statistic(statistic: Statistic) -> Quantity:
    heading = statistic.heading or statistic.label
    if statistic.style is Style.PERCENT and not heading.endswith("%"):
        heading += " %"
    return Quantity(statistic.name, heading, statistic.style, statistic.note, has_mcse=True)


def quantity_names() -> list[str]:
    """Return the names of the quantities, apart from the rejection rates of further tests."""
    return [*STATISTICS, *(each.name for each in _FURTHER + AGAINST_BASELINE)]


def find_quantity(name: str) -> Quantity | None:
    """Return the quantity of this name or alias, or None if there is none."""
    if statistic := find_statistic(name):
        return _of_statistic(statistic)
    name = TIME if name == "seconds" else name
    return next((each for each in _FURTHER + AGAINST_BASELINE if each.name == name), None)
