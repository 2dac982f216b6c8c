"""What each module of a package imports, read from its source, and the cycles among them."""

import ast
import re
from graphlib import CycleError, TopologicalSorter


def source_files(package):
    """Return the files in the package's folder by module name, with `__init__` kept in the name."""
    files = sorted(package.rglob("*.py"))
    return {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path for path in files
    }


def imported_names(tree):
    """Yield the dotted names in import statements, including those inside functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "write imports in full"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imported_patterns(tree, module):
    """Yield a regular expression for the modules that each call of `import_module` may load.

    A variable within an f-string may be anything. A name that is all a variable is passed over,
    since it is a library's or a user's module.
    """
    for node in ast.walk(tree):
        is_call = isinstance(node, ast.Call) and node.args
        if is_call and ast.unparse(node.func).endswith(("import_module", "__import__")):
            name = node.args[0]
            if isinstance(name, ast.Constant | ast.JoinedStr):
                parts = name.values if isinstance(name, ast.JoinedStr) else [name]
                yield "".join(_pattern(part, module) for part in parts)


def _pattern(part, module):
    if isinstance(part, ast.Constant):
        return re.escape(part.value)
    if ast.unparse(part.value) == "__name__":
        return re.escape(module.removesuffix(".__init__"))
    if ast.unparse(part.value) == "__package__":
        return re.escape(module.rpartition(".")[0])
    return ".+"


def imports(package, lazy=()):
    """Return the pairs (importer, imported) among a package's modules.

    The calls of `import_module` in the `lazy` modules do not count.
    """
    files = source_files(package)
    modules = {module.removesuffix(".__init__"): module for module in files}
    pairs = set()
    for module, path in files.items():
        tree = ast.parse(path.read_bytes())
        for name in imported_names(tree):
            if found := modules.get(name) or modules.get(name.rpartition(".")[0]):
                pairs.add((module, found))
        for pattern in [] if module in lazy else imported_patterns(tree, module):
            pairs |= {(module, modules[name]) for name in modules if re.fullmatch(pattern, name)}
    return {(importer, imported) for importer, imported in pairs if importer != imported}


def as_neighbours(importer, imported):
    """Return the two modules or packages, side by side in one folder, that hold these modules."""
    ours, theirs = importer.split("."), imported.split(".")
    depth = next(k for k, part in enumerate(ours, 1) if part != theirs[k - 1])
    return ".".join(ours[:depth]), ".".join(theirs[:depth])


def find_cycle(pairs):
    """Return a cycle among the entries of some folder, each of which imports the next, or None.

    Any cycle among modules shows as such a cycle too, in the lowest folder that holds them all.
    """
    sorter = TopologicalSorter()
    for pair in sorted(pairs):
        sorter.add(*as_neighbours(*pair))
    try:
        sorter.prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return None
