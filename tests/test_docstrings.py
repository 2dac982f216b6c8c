"""The public interface is documented in full, and each example runs on its own."""

import ast
import doctest
import inspect
import re

import pytest
from helpers import ROOT

import hospido_mc

# The classes that plugins share with built-in code promise only these methods.
FOR_PLUGINS = {
    "Family": ("log_density", "mean", "noise", "draw", "accepts"),
    "Estimates": ("of",),
    **dict.fromkeys(["Estimator", "Problem", "Option"], ()),
}


def public():
    """The exported functions and classes, and the classes' own methods, by name."""
    found = {name: getattr(hospido_mc, name) for name in hospido_mc.__all__}
    for owner in filter(inspect.isclass, list(found.values())):
        for name, member in vars(owner).items():
            is_promised = owner.__name__ not in FOR_PLUGINS or name in FOR_PLUGINS[owner.__name__]
            member = getattr(member, "__func__", member)
            if inspect.isfunction(member) and not name.startswith("_") and is_promised:
                found[f"{owner.__name__}.{name}"] = member
    return found


PUBLIC = public()


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_the_parameters_and_the_result_are_described(name):
    text = inspect.getdoc(PUBLIC[name])
    arguments = text.partition("\nArgs:\n")[2].partition("\n\n")[0]
    parameters = [p for p in inspect.signature(PUBLIC[name]).parameters if p not in ("self", "cls")]
    assert re.findall(r"^    \**(\w+): ", arguments, re.M) == parameters
    assert re.search(r"^(Returns|Yields):$", text, re.M)


# A method that a plugin writes or calls is shown in its class's example.
@pytest.mark.parametrize("name", [n for n in PUBLIC if n.rpartition(".")[0] not in FOR_PLUGINS])
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.DocTestRunner(verbose=False, optionflags=flags).run(example)
    assert attempted and not failed


def test_no_docstring_leans_on_another():
    """A function's docstring that opens with one of these words is seldom a whole sentence."""
    fragment = re.compile(r"(Of|For|It|Its|With|Whether|And|But|Those|Such as|The same)\b")
    found = [
        f"{path.name}: {node.name}"
        for path in (ROOT / "hospido_mc").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.FunctionDef) and fragment.match(ast.get_docstring(node) or "")
    ]
    assert not found
