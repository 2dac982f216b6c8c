"""Loglogistic durations. The mean need not exist, so predictions are of the median, exp(eta)."""

from hospido_mc.families.core.duration import LogLinear
from hospido_mc.families.core.laws import LOGISTIC


class Loglogistic(LogLinear):
    """Durations whose log is the index plus a scaled logistic error."""

    name = "loglogistic"
    revision = 2
    summary = "durations with a logistic log"
    law = LOGISTIC
