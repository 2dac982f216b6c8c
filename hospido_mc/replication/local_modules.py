"""The user's own modules that plugins import: finding them, and importing a package's copies."""

import ast
import importlib
import importlib.util
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from hospido_mc.errors import InputError
from hospido_mc.plugins.fingerprint import installed_version

_SOURCE_IN_R = re.compile(r"""^[^#\n]*\bsource\(\s*(?:file\s*=\s*)?["']([^"'\n]+)["']""", re.M)


@dataclass
class Imports:
    """All that some plugins import, directly or through the user's own modules."""

    files: dict[str, Path] = field(default_factory=dict)  # by their names on Python's path
    libraries: set[str] = field(default_factory=set)  # the installed ones, by their top modules


def find_imports(plugins: Sequence[Path]) -> Imports:
    """Follow the import statements of these Python files, at the top and inside functions."""
    found = Imports()
    waiting = [name for path in plugins for name in _imported_by(path, package=None)]
    while waiting:
        name = waiting.pop()
        parent, top = name.rpartition(".")[0], name.partition(".")[0]
        if version := installed_version(top):
            if version != "python" and top != "hospido_mc":
                found.libraries.add(top)
            continue
        waiting += [parent] if parent else []
        try:
            spec = importlib.util.find_spec(name)
        except (ImportError, ValueError):  # it names a function or a variable of its parent
            continue
        if spec is None or not spec.has_location or spec.origin is None:
            continue
        path, is_package = Path(spec.origin), spec.submodule_search_locations is not None
        place = "/".join([*filter(None, (name if is_package else parent).split(".")), path.name])
        if place not in found.files:
            found.files[place] = path
            if path.suffix == ".py":
                waiting += _imported_by(path, spec.parent)
    return found


def _imported_by(path: Path, package: str | None) -> list[str]:
    """Return the full name of everything that a file imports."""
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"cannot read the imports of {path}: {error}.") from None
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import outside a package imports nothing
                home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names += [home, *(f"{home}.{alias.name}" for alias in node.names)]
    return names


def is_r_file(path: str | Path) -> bool:
    """Say whether a file's name marks it as code in R."""
    return Path(path).suffix.lower() == ".r"


def find_sourced(plugins: Sequence[Path]) -> list[Path]:
    """Return the files that these R files source by name, directly or through one another."""
    found: list[Path] = []
    waiting = list(plugins)
    while waiting:
        text = waiting.pop().read_text(encoding="utf-8", errors="replace")
        for path in map(Path, _SOURCE_IN_R.findall(text)):
            if path.is_file() and path not in found:
                found.append(path)
                waiting.append(path)
    return found


@contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Let the enclosed code import the folder's modules, in place of any others of their names."""
    tops = {path.name.partition(".")[0] for path in folder.glob("*")}

    def take_loaded() -> dict:
        names = [name for name in sys.modules if name.partition(".")[0] in tops]
        return {name: sys.modules.pop(name) for name in names}

    others, wrote_bytecode = take_loaded(), not sys.dont_write_bytecode
    sys.path.insert(0, str(folder))  # local workers start with this process's path
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = not wrote_bytecode
        sys.path.remove(str(folder))
        take_loaded()
        sys.modules.update(others)
