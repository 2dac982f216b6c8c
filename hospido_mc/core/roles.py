"""What a family's second equation is for. Families declare it, and formulas are read by it."""

from enum import StrEnum


class Role(StrEnum):
    """The values say what the equation looks like."""

    SELECTS = "s ~ x + z, where the outcome is seen if s is 1"
    EXPLAINS = "y2 ~ x + z, for the second outcome"
    SHIFTS = "~ z, without an outcome"
