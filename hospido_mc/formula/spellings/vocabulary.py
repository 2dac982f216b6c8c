"""What the data have, which settles whether L.x is a column or a lag."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from hospido_mc.formula.syntax import Node


@dataclass(frozen=True)
class Vocabulary:
    """By default every name is a column, so that none is reinterpreted."""

    has_column: Callable[[str], bool] = lambda name: True
    # Whether the data have a column of this name, though it was not asked for.
    is_title: Callable[[str], bool] = lambda words: False
    # Whether a variable of this expression takes this text as a value.
    has_level: Callable[[Node, str], bool] = lambda variable, level: False


ALL_COLUMNS = Vocabulary()


def vocabulary_of(names: Collection[str]) -> Vocabulary:
    """For data that have just these columns, all of them numbers."""
    return Vocabulary(has_column=names.__contains__)
