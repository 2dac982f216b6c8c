"""Imports point towards panel.py, and numerical code does no input or output."""

import ast

import pytest
from helpers import ROOT

from hospido_mc import papers
from hospido_mc.estimators import ESTIMATORS
from hospido_mc.families import FAMILIES

PACKAGE = ROOT / "hospido_mc"
BASE = {"core", "errors", "failures", "options", "kernels"}
ENGINE = "families solvers integration likelihood inference margins prediction"
# What each part may import, besides itself and BASE.
MAY_IMPORT = {
    **dict.fromkeys([*BASE, "families", "solvers", "formula"], ""),
    "io": "formula",
    "likelihood": "families solvers",
    "integration": "families solvers",
    **dict.fromkeys(["inference", "prediction"], ENGINE),
    "margins": f"{ENGINE} formula",
    "estimators": ENGINE,
    "designs": "families formula margins",
    "plugins": "families likelihood inference estimators io",
    "study": f"{ENGINE} estimators formula io designs plugins papers",
    "papers": f"{ENGINE} estimators study report",
    "report": "families inference estimators plugins study io papers",
    "fitting": f"{ENGINE} estimators formula io designs plugins report",
    "calibration": f"{ENGINE} estimators formula io designs fitting study",
    "api": "estimators plugins study report io",
    "cli": "api plugins calibration fitting study report io",
    "__init__": "api options families estimators fitting study",
    "__main__": "cli",
}
NUMERICAL = (*ENGINE.split(), "estimators", "formula", "designs", "core")
FILES = sorted(PACKAGE.rglob("*.py"))


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "write imports in full"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_direction_of_imports(path):
    part, tree = (
        path.relative_to(PACKAGE).parts[0].removesuffix(".py"),
        ast.parse(path.read_bytes()),
    )
    names = [name.split(".") for name in imported(tree)]
    assert {name[1] for name in names if name[0] == "hospido_mc"} <= {
        part,
        *BASE,
        *MAY_IMPORT[part].split(),
    }
    called = {
        node.func.id
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    }
    assert "eval" not in called and ("exec" not in called or path.name == "loading.py")
    if part in NUMERICAL and path.name != "resources.py":
        assert not {name[0] for name in names} & {"os", "pathlib", "logging", "click", "pandas"}
        assert not called & {"open", "print"}


GENERIC = [path for part in ("study", "report") for path in sorted((PACKAGE / part).rglob("*.py"))]
# The one name that generic code may hold: the family of a design that names none.
DEFAULTS = {"study/config/design.py": {"probit"}}


@pytest.mark.parametrize("path", GENERIC, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_generic_code_names_no_family_estimator_or_paper(path):
    tree = ast.parse(path.read_bytes())
    constants = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    names = {*FAMILIES, *ESTIMATORS, *papers.LAYOUTS, *papers.EXHIBITS}
    allowed = DEFAULTS.get(path.relative_to(PACKAGE).as_posix(), set())
    if path.name in ("canvas.py", "latex.py"):
        allowed = {"gamma"}  # the Greek letter
    if path.name == "figure_names.py":
        allowed = {"zip"}  # the plot
    assert constants & names <= allowed
    assert not [name for name in imported(tree) if name.startswith("hospido_mc.papers.")]
