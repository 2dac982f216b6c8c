"""Code that serves one paper only, and the registry by which the package finds it.

A paper's modules are imported only when a report uses them.
"""

import importlib
from types import ModuleType

# The keys are the names that `layout` and `exhibits` take in a config's `report`.
# A layout is a paper's way of arranging a study's results. Its module has the function `arrange`.
LAYOUTS = {"hospido": "hospido.layout", "dhaene-jochmans": "dhaene_jochmans.layout"}
# Exhibits are tables and figures that need no simulation. Their module has `tables` and `plots`.
EXHIBITS = {"dhaene-jochmans": "dhaene_jochmans.exhibits"}
# The names of their figures are known beforehand, so that a run can check that they are free.
EXHIBIT_FIGURES = {"dhaene-jochmans": ("scores-1", "scores-2")}


def layout(name: str) -> ModuleType:
    """Import and return the module of the layout with this name."""
    return importlib.import_module(f"{__name__}.{LAYOUTS[name]}")


def exhibits(name: str) -> ModuleType:
    """Import and return the module of the exhibits with this name."""
    return importlib.import_module(f"{__name__}.{EXHIBITS[name]}")
