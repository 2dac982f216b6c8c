"""Value labels in formulas and conditions: status == 'employed' becomes status == 2.

A labelled column from Stata, SPSS or haven is read as its codes, so each label is put as its code.
"""

from collections.abc import Mapping
from typing import Any

from hospido_mc.errors import InputError, suggest
from hospido_mc.formula.syntax import CATEGORICAL, COMPARISONS, Node, parse
from hospido_mc.io.raw_table import RawTable, clean
from hospido_mc.io.values import cell_text, distinct_text, is_numeric

_MOST_LISTED = 12  # labels in a message


def with_codes(node: Node, table: RawTable) -> Node:
    """Return the expression with codes in place of labels, in comparisons and as base levels."""
    node = node.with_args(*(with_codes(arg, table) for arg in node.args))
    if node.is_call(*CATEGORICAL):
        variables = list(node.args[:1])
    elif node.is_call("inlist", "inrange") or node.is_operator(*COMPARISONS):
        variables = [arg for arg in node.args if arg.names()]
    else:
        return node
    name = _column_of(variables[0]) if len(variables) == 1 else None
    if name is None or name not in table.value_labels:
        return node

    column = table.columns[name]
    texts = [part.value for part in node.walk() if part.kind == "text"]
    codes = {text: _code(text, name, table) for text in texts}
    if all(text == code for text, code in codes.items()):
        return node  # it names values in quotation marks, and no label

    def coded(arg: Node) -> Node:
        if arg.kind == "keyword":
            return arg.with_args(*map(coded, arg.args))
        if arg.kind != "text":
            return arg
        return parse(codes[arg.value]) if is_numeric(column) else Node("text", codes[arg.value])

    return node.with_args(*map(coded, node.args))


def _column_of(variable: Node) -> str | None:
    """Return the column whose own values the expression takes, if there is one."""
    while variable.is_call("lag", "lead", "I", *CATEGORICAL) and variable.args:
        variable = variable.args[0]
    return variable.value if variable.kind == "name" else None


def _code(text: str, name: str, table: RawTable) -> str:
    """Return the column's value that a text stands for, as its label or as itself."""
    present = set(distinct_text(table.columns[name])[1]) - {""}
    labels = _labels_in_use(table.value_labels[name], present)
    labelled = [code for code, label in labels.items() if label == clean(text)]
    if text in present:
        if labelled and text not in labelled:
            raise InputError(
                f"'{text}' is both a value of '{name}' and the label of its value {labelled[0]}. "
                "Write the value that you mean, without quotation marks if it is a number."
            )
        return text
    if len(labelled) > 1:
        raise InputError(
            f"the values {' and '.join(labelled)} of '{name}' all have the label '{text}'. "
            f"Write the values, as in inlist({name}, {', '.join(labelled)})."
        )
    if not labelled:
        raise InputError(f"'{name}' is never '{text}'. {_choices(text, labels, present)}")
    return labelled[0]


def _labels_in_use(labels: Mapping[Any, str], present: set[str]) -> dict[str, str]:
    spelt = {cell_text(code): clean(label) for code, label in labels.items()}
    return {code: label for code, label in spelt.items() if code in present}


def _choices(text: str, labels: Mapping[str, str], present: set[str]) -> str:
    if not labels:
        return suggest(text, sorted(present))
    if len(labels) > _MOST_LISTED:
        return suggest(text, labels.values())
    listed = ", ".join(f"{code} '{label}'" for code, label in labels.items())
    return f"Its values and their labels are {listed}."
