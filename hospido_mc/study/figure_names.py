"""The figures of a study, by the names of their files."""

from enum import StrEnum


class FigureName(StrEnum):
    """The figures that any study may get. Papers add their exhibits."""

    BIAS = "bias"
    RMSE = "rmse"
    COVERAGE = "coverage"
    DISTRIBUTIONS = "distributions"
    POWER = "power"
    POWER_N = "power-n"
    POWER_T = "power-t"
    ZIP = "zip"
    NESTED_LOOP = "nested-loop"
    PUBLISHED = "published"
    TIME = "time"

    def page(self, number: int) -> str:
        """The name of one page of a figure that takes several."""
        return self.value if number == 1 else f"{self.value}-{number}"


POWER_BY_SIZE = {"n": FigureName.POWER_N, "T": FigureName.POWER_T}  # by the key on the axis
ON_REQUEST = (FigureName.ZIP, FigureName.NESTED_LOOP)  # drawn only if the config lists them
# Drawn unless the config lists others, as far as the study has what they show.
USUAL = tuple(name for name in FigureName if name not in ON_REQUEST)
