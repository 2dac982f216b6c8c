"""The statistics that summarise a study's replications.

`STATISTICS` is the only place that declares one. The columns of summary.csv, the headings and
formats of tables, and the names that a file of published figures may use all follow from it.
"""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from enum import Enum, auto

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.study import monte_carlo
from hospido_mc.study.inference import TEST_NAME, WALD, Inference
from hospido_mc.study.monte_carlo import WithError

_REJECTION = re.compile(rf"rejection(?:_({TEST_NAME}))?(?:_([0-9]{{2,}}))?")


class Style(Enum):
    """How a table shows a statistic."""

    DECIMALS = auto()  # as many as the parameter's spread needs
    SIGNIFICANT = auto()  # three significant digits
    RATIO = auto()  # two decimals
    PERCENT = auto()  # a hundred times the value, with one decimal


class Basis(Enum):
    """What a statistic is computed from, and so which of a method's settings bear on it."""

    ESTIMATES = auto()
    STANDARD_ERRORS = auto()
    INTERVALS = auto()  # at the study's own level


@dataclass(frozen=True)
class Statistic:
    """A summary of one method's fits of one parameter.

    Attributes:
        name: Its column in summary.csv, and its name in files of published figures.
        label: What figures and comparisons call it.
        compute: Returns its value and Monte Carlo standard error, from the successful fits.
        heading: Its shorter heading in a table of many statistics, if it has one.
        note: The sentence that explains it under such a table. `{level}` is the study's level.
        style: How tables show it.
        basis: What it is computed from.
        aliases: Other names that a file of published figures may give it.
        varies_by_draw: True if summary.csv gives its spread between draws of the variables.
        is_signed: True for a percentage that is no share of the replications, and may be negative.
    """

    name: str
    label: str
    compute: Callable[[Inference], WithError]
    _: KW_ONLY
    heading: str = ""
    note: str = ""
    style: Style = Style.DECIMALS
    basis: Basis = Basis.ESTIMATES
    aliases: tuple[str, ...] = ()
    varies_by_draw: bool = False
    is_signed: bool = False

    @property
    def is_proportion(self) -> bool:
        """Return whether the statistic is a share of the replications."""
        return self.style is Style.PERCENT and not self.is_signed


def rejection_column(test: str, size: float | None = None) -> str:
    """Return a name such as rejection_lr_05. A size of None is that of the study's level."""
    digits = "" if size is None else f"{size:.10f}".removeprefix("0.").rstrip("0").ljust(2, "0")
    return "_".join(filter(None, ["rejection", test, digits]))


def read_rejection_column(name: str) -> tuple[str, float | None] | None:
    """Return the test and the size in a column's name, or None if it is no rejection rate."""
    match = _REJECTION.fullmatch(name)
    if not match or name.endswith("_mcse"):
        return None
    return match[1] or WALD, float(f"0.{match[2]}") if match[2] else None


def name_of_test(test: str) -> str:
    """Return a test's name as a heading shows it, such as 'Wald', 'LR' or 'validity'."""
    words = [word.upper() if len(word) <= 2 else word for word in test.split("_")]
    return "Wald" if test == WALD else " ".join(words)


def percent(share: float) -> str:
    """Format a share as a percentage, such as '2.5%'."""
    return f"{100 * share:.6g}%"


def rejection_rate(test: str, size: float | None = None) -> Statistic:
    """Return the statistic for how often a test rejects, by default at the study's own level."""
    label = "Rejection" if (test, size) == (WALD, None) else f"Rejection, {name_of_test(test)}"
    return Statistic(
        rejection_column(test, size),
        f"{label} at {percent(size)}" if size else label,
        lambda fits: fits.rejection(test, size or 1 - fits.level),
        style=Style.PERCENT,
        basis=Basis.STANDARD_ERRORS if size else Basis.INTERVALS,
    )


def _of_errors(
    summarise: Callable[[Floats, Integers | None], WithError],
) -> Callable[[Inference], WithError]:
    """Return the function that applies this summary to the estimates less their true values."""
    return lambda fits: summarise(fits.error, fits.draw)


ADJUSTED_POWER = Statistic(
    "adjusted_power",
    "Size-adjusted power",
    Inference.adjusted_power,
    heading="Adj. power %",
    note=(
        "Adj. power = rejections of the null by the t ratio, with critical values that are its "
        "quantiles about the truth in these replications, so that every estimator has the right "
        "size."
    ),
    style=Style.PERCENT,
    basis=Basis.INTERVALS,
)
# A new statistic goes last, so that the columns of summary.csv keep their places.
_TABLE = (
    Statistic(
        "bias",
        "Mean bias",
        _of_errors(monte_carlo.mean),
        heading="Bias",
        aliases=("mean_bias",),
        varies_by_draw=True,
    ),
    Statistic("median_bias", "Median bias", _of_errors(monte_carlo.median)),
    Statistic("std", "STD", _of_errors(monte_carlo.standard_deviation), heading="SD"),
    Statistic("iqr", "IQR", _of_errors(monte_carlo.interquartile_range)),
    Statistic(
        "mae",
        "MAE",
        lambda fits: monte_carlo.median(np.abs(fits.error), fits.draw),
        note="MAE = median absolute error.",
        varies_by_draw=True,
    ),
    Statistic("rmse", "RMSE", _of_errors(monte_carlo.root_mean_square), varies_by_draw=True),
    Statistic(
        "coverage",
        "Coverage",
        lambda fits: monte_carlo.share(fits.covers(fits.truth), fits.draw),
        heading="Cover %",
        note="Cover = coverage of {level} intervals.",
        style=Style.PERCENT,
        basis=Basis.INTERVALS,
    ),
    Statistic(
        "se_ratio",
        "SE/SD",
        lambda fits: monte_carlo.se_ratio(fits.error, fits.std_error, fits.draw),
        note="SE/SD = mean standard error over the estimates' spread.",
        style=Style.RATIO,
        basis=Basis.STANDARD_ERRORS,
    ),
    Statistic(
        "mean_se",
        "Mean SE",
        lambda fits: monte_carlo.mean(fits.finite_std_error, fits.draw),
        style=Style.SIGNIFICANT,
        basis=Basis.STANDARD_ERRORS,
    ),
    Statistic(
        "interval_length",
        "Interval length",
        lambda fits: monte_carlo.mean(fits.lengths, fits.draw),
        heading="Length",
        style=Style.SIGNIFICANT,
        basis=Basis.INTERVALS,
    ),
    rejection_rate(WALD),
    Statistic("mean", "Mean", lambda fits: monte_carlo.mean(fits.estimate, fits.draw)),
    Statistic("median", "Median", lambda fits: monte_carlo.median(fits.estimate, fits.draw)),
    Statistic(
        "relative_bias",
        "Relative bias",
        Inference.relative_bias,
        heading="Bias %",
        note="Bias % = mean bias as a percentage of the true value.",
        style=Style.PERCENT,
        is_signed=True,
    ),
    ADJUSTED_POWER,
)
STATISTICS = {statistic.name: statistic for statistic in _TABLE}


def find_statistic(name: str) -> Statistic | None:
    """Return the statistic of this name or alias, or None. Any test and size has a rate."""
    for statistic in STATISTICS.values():
        if name == statistic.name or name in statistic.aliases:
            return statistic
    rejection = read_rejection_column(name)
    return replace(rejection_rate(*rejection), name=name) if rejection else None


def get_statistic(name: str) -> Statistic:
    """Return the statistic of a name that is known to be one, such as a stored figure's."""
    return find_statistic(name) or STATISTICS[name]


@np.errstate(all="ignore")  # the spread of equal estimates is zero
def evaluate(statistics: Iterable[Statistic], fits: Inference) -> dict[str, float]:
    """Return the summary's columns for these statistics: each, and its `_mcse` after it."""
    columns: dict[str, float] = {}
    for statistic in statistics:
        value, mcse = statistic.compute(fits)
        columns |= {statistic.name: float(value), f"{statistic.name}_mcse": float(mcse)}
    return columns


def between_draws(fits: Inference, draw: Integers) -> dict[str, float]:
    """Return how far statistics move between draws of the variables, net of simulation noise."""
    statistics = [statistic for statistic in STATISTICS.values() if statistic.varies_by_draw]
    groups = [fits.draws.select(draw == number) for number in np.unique(draw)]
    by_draw = [
        evaluate(statistics, replace(fits, draws=group, design_draws=1))
        for group in groups
        if len(group.replication) > 1
    ]
    result = {}
    for name in (statistic.name for statistic in statistics):
        result[f"{name}_draw_sd"] = math.nan
        if len(by_draw) > 1:
            noise = np.mean([values[f"{name}_mcse"] ** 2 for values in by_draw])
            total = np.var([values[name] for values in by_draw], ddof=1)
            result[f"{name}_draw_sd"] = float(np.sqrt(np.maximum(total - noise, 0)))
    return result
