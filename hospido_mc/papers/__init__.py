"""Code that serves one paper only, and the registry by which the package finds it.

A paper's modules are imported only when a report uses them.
"""

import importlib
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hospido_mc.report.canvas import Plot
    from hospido_mc.report.layouts import Contents
    from hospido_mc.report.table import Table


@dataclass(frozen=True)
class Layout:
    """A paper's way of arranging a study's results. Its module has the function `arrange`."""

    module: str

    def arrange(self, contents: "Contents") -> "Table":
        """Arrange the contents of one table in this layout."""
        return _load(self.module).arrange(contents)


@dataclass(frozen=True)
class Exhibits:
    """A paper's tables and figures that need no simulation. Its module has `tables` and `plots`."""

    module: str
    figure_names: tuple[str, ...]  # known beforehand, so that a run can check that they are free

    def tables(self) -> list["Table"]:
        """Compute the paper's tables."""
        return _load(self.module).tables()

    def plots(self) -> Iterator["Plot"]:
        """Draw the paper's figures, one at a time."""
        return _load(self.module).plots()


# By the names that `layout` and `exhibits` take in a config's `report`.
LAYOUTS = {
    "hospido": Layout("hospido.layout"),
    "dhaene-jochmans": Layout("dhaene_jochmans.layout"),
}
EXHIBITS = {
    "dhaene-jochmans": Exhibits("dhaene_jochmans.exhibits", ("scores-1", "scores-2")),
}


def _load(module: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{module}")
