"""The options of the parametric bootstrap, and its limit on failed draws."""

from enum import StrEnum

from hospido_mc.options import Option

MOST_FAILED = 0.1  # of the draws; those that fail are from the tails, which intervals depend on


class Interval(StrEnum):
    """The statistics from whose quantiles an interval can be formed."""

    BASIC = "basic"  # the draws' errors
    STUDENTISED = "studentised"  # those over their standard errors


OPTIONS = {
    "draws": Option("integer", 999, low=19, high=10**5),
    "interval": Option("choice", Interval.BASIC.value, tuple(each.value for each in Interval)),
}
