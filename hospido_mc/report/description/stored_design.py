"""A design as the manifest defines it, read back into its parts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, lru_cache

from hospido_mc.designs.distributions import DISTRIBUTIONS
from hospido_mc.errors import InputError
from hospido_mc.formula.syntax import Node, parse
from hospido_mc.report.rows import SIZES, show
from hospido_mc.study.records import DesignRecord

# This undoes `variable_label`. Text in backticks is a name, whatever words it has.
_PART = r"(?:`[^`]*`|[^`])+?"
_VARIABLE = re.compile(
    rf"(?P<expression>{_PART})(?: per (?P<by>{_PART}))?(?:, from (?P<initial>{_PART}))?"
    r"(?P<redrawn>, always redrawn)?"
)


class Level(Enum):
    """What a quantity has one value for, which settles its subscripts."""

    STUDY = auto()
    UNIT = auto()
    PERIOD = auto()
    ROW = auto()


@dataclass(frozen=True)
class StoredVariable:
    """A regressor or an effect, with its expressions as text."""

    expression: str
    level: Level
    groups: str | None  # the groups that each share a value, unless they are units or periods
    initial: str | None
    always_redrawn: bool


@dataclass(frozen=True)
class StoredDesign:
    """One design of the manifest."""

    number: int
    record: DesignRecord

    @property
    def is_complete(self) -> bool:
        """Return whether the manifest defines the design. Up to release 1.1.0 it did not."""
        return "definition" in self.record

    @cached_property
    def definition(self) -> Mapping[str, str]:
        """Return the design's settings by their config keys, as far as they were stored."""
        if "definition" in self.record:
            return self.record["definition"]
        columns = self.record["columns"].items()
        stored = {key: show(value) for key, value in columns if value != "" and key != "label"}
        return stored | {"model": self.record["model"]}

    @property
    def label(self) -> str:
        """Return the label that the config gave the design, or ''."""
        return str(self.record["columns"].get("label", ""))

    def under(self, section: str) -> dict[str, str]:
        """Return the settings in a section such as 'parameters', by their names."""
        start = f"{section}."
        return {k.removeprefix(start): v for k, v in self.definition.items() if k.startswith(start)}

    @cached_property
    def values(self) -> dict[str, str]:
        """Return the parameters and the sizes, by name."""
        return self.under("parameters") | {key: self.definition[key] for key in SIZES}

    @cached_property
    def structure(self) -> tuple[tuple[str, str], ...]:
        """Return the definition without the values of the parameters and the sizes."""
        return tuple(
            (key, "" if key in SIZES or key.startswith("parameters.") else value)
            for key, value in self.definition.items()
        )

    @cached_property
    def variables(self) -> dict[str, StoredVariable]:
        """Return the variables by name, in the order in which they are drawn."""
        return {name: _read_variable(label) for name, label in self.under("variables").items()}

    @cached_property
    def constants(self) -> set[str]:
        """Return the variables that are declared for each row, but are just one number."""
        found = {"pi", *self.values}
        for name, variable in self.variables.items():
            tree = tree_of(variable.expression)
            if tree is None or variable.level is not Level.ROW or variable.initial:
                continue
            varies = any(part.is_call("lag", *DISTRIBUTIONS) for part in tree.walk())
            if not varies and found.issuperset(tree.names()):
                found.add(name)
        return found & set(self.variables)

    @cached_property
    def names(self) -> set[str]:
        """Return every word in the definition, so that our own symbols can keep clear of them."""
        return set(re.findall(r"\w+", " ".join([*self.definition, *self.definition.values()])))


def _read_variable(label: str) -> StoredVariable:
    parts = _VARIABLE.fullmatch(label)
    if parts is None:
        return StoredVariable(label, Level.ROW, None, None, always_redrawn=False)
    level = {"unit": Level.UNIT, "period": Level.PERIOD}.get(parts["by"], Level.ROW)
    groups = parts["by"] if level is Level.ROW else None
    return StoredVariable(
        parts["expression"], level, groups, parts["initial"], bool(parts["redrawn"])
    )


@lru_cache(maxsize=1000)
def tree_of(text: str) -> Node | None:
    """Return the syntax tree of stored text, or None if this release's grammar cannot read it."""
    try:
        return parse(text)
    except InputError:
        return None
