"""The public interface is documented in full, and each example runs on its own."""

import doctest
import inspect
import re

import pytest

import hospido_mc


def public():
    """The exported functions and classes, and the classes' own methods, by name."""
    found = {name: getattr(hospido_mc, name) for name in hospido_mc.__all__}
    for owner in filter(inspect.isclass, list(found.values())):
        for name, member in vars(owner).items():
            if inspect.isfunction(member) and not name.startswith("_"):
                found[f"{owner.__name__}.{name}"] = member
    return found


PUBLIC = public()


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_the_parameters_and_the_result_are_described(name):
    text = inspect.getdoc(PUBLIC[name])
    arguments = text.partition("\nArgs:\n")[2].partition("\n\n")[0]
    parameters = [each for each in inspect.signature(PUBLIC[name]).parameters if each != "self"]
    assert re.findall(r"^    \**(\w+): ", arguments, re.M) == parameters
    assert re.search(r"^(Returns|Yields):$", text, re.M)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.DocTestRunner(verbose=False, optionflags=flags).run(example)
    assert attempted and not failed
