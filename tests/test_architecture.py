"""Imports point one way, numerical code does no input or output, and generic code names no one."""

import ast
import re

import pytest
from helpers import ROOT
from import_graph import find_cycle, imported_names, imports

from hospido_mc import papers
from hospido_mc.estimators import ESTIMATORS
from hospido_mc.families import FAMILIES

PACKAGE = ROOT / "hospido_mc"
BASE = {"core", "errors", "failures", "options", "kernels"}
ENGINE = "families solvers integration likelihood inference margins prediction"
# What each part may import, besides itself and BASE.
MAY_IMPORT = {
    **dict.fromkeys(BASE, ""),
    "families": "",
    "solvers": "",
    "formula": "",
    "io": "formula",
    "integration": "families solvers",
    "likelihood": "families solvers",
    "inference": "families likelihood",
    "prediction": "families likelihood",
    "margins": "families formula integration likelihood inference prediction",
    "estimators": "families solvers integration likelihood inference prediction margins",
    "designs": "families formula margins",
    "plugins": "families io likelihood inference estimators",
    "study": "families solvers formula io inference margins estimators designs plugins papers",
    "report": "families formula io inference estimators designs plugins study papers",
    "papers": "families integration likelihood estimators study report",
    "fitting": "families solvers formula io likelihood inference prediction margins "
    "estimators plugins report",
    "calibration": "families formula io likelihood inference prediction estimators designs "
    "study fitting",
    "replication": "io estimators plugins study report",
    "api": "io estimators plugins study report",
    "cli": "exchange io plugins study report fitting calibration replication api",
    "__init__": "exchange families estimators study report fitting replication api",
    "exchange": "io study report",
    "__main__": "cli",
}
NUMERICAL = (*ENGINE.split(), "estimators", "formula", "designs", "core")
FILES = sorted(PACKAGE.rglob("*.py"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_direction_of_imports(path):
    part, tree = (
        path.relative_to(PACKAGE).parts[0].removesuffix(".py"),
        ast.parse(path.read_bytes()),
    )
    names = [name.split(".") for name in imported_names(tree)]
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


# A registry loads its members by name when they are used, and they may import the registry.
REGISTRIES = [
    f"hospido_mc.{name}" for name in ("estimators.registry", "families.__init__", "papers.__init__")
]


@pytest.fixture(scope="module")
def package_imports():
    """Return every import but those of the papers' registry, by which lower parts find a paper."""
    pairs = imports(PACKAGE, lazy=REGISTRIES)
    return {pair for pair in pairs if pair[1] != "hospido_mc.papers.__init__"}


def test_no_modules_or_packages_import_each_other(package_imports):
    cycle = find_cycle(package_imports)
    assert cycle is None, " imports ".join(cycle)


@pytest.mark.parametrize(
    ("source", "has_cycle"),
    [
        ("import os", False),
        ("from top.a.one import name", True),
        ("from top.a import one", True),
        ("def later():\n    import top.a.one", True),
        ("if TYPE_CHECKING:\n    from top.a.one import Name", True),
        ("from top.a import other", True),  # only the packages import each other
        ("importlib.import_module('top.a.one')", True),
        ("import_module(f'top.a.{name}')", True),
        ("import_module(f'{__name__}.{name}')", False),
    ],
)
def test_cycles_are_found_however_they_are_written(source, has_cycle, tmp_path):
    files = {"a/one": "from top.b.two import name", "a/other": "", "b/two": source}
    for name, text in files.items():
        path = tmp_path / "top" / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert (find_cycle(imports(tmp_path / "top")) is not None) == has_cycle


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
    if path.name == "notation.py":
        allowed = {"exponential", "gamma", "lognormal"}  # the distributions
    if path.name == "figure_names.py":
        allowed = {"zip"}  # the plot
    if path.name == "monte_carlo.py":
        allowed = {"weibull"}  # NumPy's name for a definition of quantiles
    assert constants & names <= allowed
    assert not [name for name in imported_names(tree) if name.startswith("hospido_mc.papers.")]


# Estimators are named by their own code, by the papers', by the registry, by the advice on which to
# use, and by the tables that translate other programs' words.
OWN_FOLDERS = (
    *(f"estimators/{kind}/" for kind in ("fixed", "random", "moments", "bias")),
    "papers/",
)
TABLES_OF_NAMES = ("estimators/registry.py", "/advice.py", "/aliases.py")
NAMED_ELSEWHERE = {
    "cli/fits.py": {"MLE"},  # the default, which --help shows without importing the estimators
    "failures.py": {"AH-concentrated"},  # the remedy for failures that only AH and PB have
    "fitting/hypotheses.py": {"RE", "CRE", "pooled"},  # Hausman's test is made from their fits
}
ORDINARY_WORDS = {"within", "pooled"}


def estimators_in(text):
    """Return the estimators that a text names. "The MLE" is a term of statistics, not a name."""
    text = re.sub(r"\b[Tt]he MLE\b", "", text)
    names = set(re.findall(r"\w+(?:-\w+)*", text)) & {*ESTIMATORS, "PS"}
    as_names = re.findall(r"(?:^(?=\w+$)|\b(?:estimator|[Uu]se|[Tt]ry|[Ff]it|or) )(\w+)", text)
    return names - (ORDINARY_WORDS - set(as_names))


def texts_in(path):
    """Yield a file's strings, without its docstrings unless --help shows them."""
    tree = ast.parse(path.read_bytes())
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_text and (node not in docstrings or path.parent.name == "cli"):
            yield node.value


def test_generic_messages_name_no_estimator():
    found = {}
    for path in FILES:
        name = path.relative_to(PACKAGE).as_posix()
        if not (name.startswith(OWN_FOLDERS) or name.endswith(TABLES_OF_NAMES)):
            found[name] = set().union(*map(estimators_in, texts_in(path)))
    assert {name: names for name, names in found.items() if names} == NAMED_ELSEWHERE


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Try MLE or AH-concentrated.", {"MLE", "AH-concentrated"}),
        ("Prefer DJ's to the MLE's.", {"DJ"}),
        ("the estimator within reports it", {"within"}),
        ("pooled", {"pooled"}),
        ("It varies within units. See the README.", set()),
    ],
)
def test_names_are_found_within_sentences(text, names):
    assert estimators_in(text) == names


def test_the_manual_names_every_folder_and_only_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert all(f"`{folder}/`" in page for folder in folders)
    for name in re.findall(r"`([\w/]+(?:\.py|/))`", page):
        places = (PACKAGE, ROOT / "tests", ROOT / "tools", ROOT / "docs")
        assert (ROOT / name).exists() or any(
            any(each.rglob(name.rstrip("/"))) for each in places
        ), name
