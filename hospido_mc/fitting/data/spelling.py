"""Reading the columns that a request may mean, and putting it in mcsim's spelling.

Whether L.x is a column or a lag depends on the data, so both x and L.x are looked for.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hospido_mc.errors import InputError
from hospido_mc.fitting.data.value_labels import with_codes
from hospido_mc.fitting.request import Request
from hospido_mc.formula.sampling import Sampling
from hospido_mc.formula.spellings.expressions import expression, has_other_meaning, possible_names
from hospido_mc.formula.spellings.vocabulary import Vocabulary
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import Sides
from hospido_mc.io.raw_table import RawTable, clean, find_columns, folded
from hospido_mc.io.values import distinct_text


@dataclass(frozen=True)
class Wording:
    """A request's expressions in mcsim's spelling, with one name for each of a table's columns."""

    table: RawTable
    sides: Sides
    sampling: Sampling
    extra: Mapping[str, Node]
    time: str | None
    warnings: tuple[str, ...]


def read_wording(request: Request, data: Any) -> Wording:
    """Read the data, and settle what each name in the request stands for."""
    keys = [request.sides.unit.value, *([request.time] if request.time else [])]
    typed = [*request.sides.nodes, *request.extra.values(), *request.sampling.nodes]
    possible = [found for node in typed for found in possible_names(node)]
    certain = {name for name, sure in possible if sure and " " not in name} | set(keys)
    wanted = [keys[0], *(name for name, _ in possible), *keys]
    table = request.reading.read(data, wanted, [name for name in wanted if name not in certain])

    vocabulary = _vocabulary(table)
    sides, sampling = request.sides.respelt(vocabulary), request.sampling.respelt(vocabulary)
    extra = {text: expression(node, vocabulary) for text, node in request.extra.items()}
    nodes = [*sides.nodes, *extra.values(), *sampling.nodes]
    names = [*(name for node in nodes for name in node.names()), *keys]
    _check_present(table, names)
    spelling = _one_spelling(table, names)

    def settled(node: Node) -> Node:
        return (with_codes(node, table) if table.value_labels else node).renamed(spelling)

    return Wording(
        table=table,
        sides=sides.mapped(settled),
        sampling=sampling.mapped(settled),
        extra={text: settled(node) for text, node in extra.items()},
        time=spelling[request.time] if request.time else None,
        warnings=(*_about_names(table, spelling), *_about_bases(nodes)),
    )


def _vocabulary(table: RawTable) -> Vocabulary:
    titles = set(map(folded, table.header))

    def has_level(variable: Node, level: str) -> bool:
        if any(level in table.value_labels.get(name, {}).values() for name in variable.names()):
            return True
        present = [table.columns[name] for name in variable.names() if name in table.columns]
        return any(level in distinct_text(each)[1] for each in present if each.dtype.kind == "O")

    return Vocabulary(
        has_column=lambda name: name in table.columns,
        is_title=lambda words: folded(words) in titles,
        has_level=has_level,
    )


def _check_present(table: RawTable, names: Sequence[str]) -> None:
    absent = [name for name in names if name not in table.columns]
    titles = set(map(folded, table.header))
    for name in absent:
        if " " in name and set(map(folded, name.split())) <= titles:
            raise InputError(
                f"{table.name} has no column '{name}'. Put a comma between two ways to cluster, "
                "and * between the factors of a product."
            )
    find_columns(table.header, absent, table.name)


def _one_spelling(table: RawTable, typed: Sequence[str]) -> dict[str, str]:
    """Map each name as it was typed to the first name that was typed for the same column."""
    first: dict[int, str] = {}
    return {name: first.setdefault(table.positions[name], name) for name in typed}


def _about_names(table: RawTable, names: Iterable[str]) -> list[str]:
    """Warn of a name such as L.x that matched a column l_x, which may be a log and not a lag."""
    titles = {name: clean(table.header[table.positions[name]]) for name in names}
    return [
        f"{name} is taken as the column '{title}'. If that is not meant, write it out with lag(), "
        f"C() or a number; otherwise write {Node('name', title)}."
        for name, title in titles.items()
        if has_other_meaning(name) and title != name
    ]


def _about_bases(nodes: Sequence[Node]) -> list[str]:
    calls = [part for node in nodes for part in node.walk() if part.is_call("i")]
    return [
        f"In {call}, '{call.args[1]}' is taken as the base level. For fixest's interaction with "
        f"the column of that name, write C({call.args[0]}):{call.args[1]}."
        for call in calls
        if len(call.args) == 2 and call.args[1].names()
    ]
