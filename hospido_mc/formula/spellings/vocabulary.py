"""The names that the data have, which settle whether L.x, for example, is a column or a lag."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from hospido_mc.formula.syntax import Node


@dataclass(frozen=True)
class Vocabulary:
    """The questions that the rewriting of a formula may ask about the data's columns and levels.

    By default every name is taken to be a column, so that none is reinterpreted.
    """

    has_column: Callable[[str], bool] = lambda name: True
    # Says whether the data have a column of this name, even if it was not read.
    is_title: Callable[[str], bool] = lambda words: False
    # Says whether a variable in the expression takes this text as a value.
    has_level: Callable[[Node, str], bool] = lambda variable, level: False


ALL_COLUMNS = Vocabulary()


def vocabulary_of(names: Collection[str]) -> Vocabulary:
    """Return the vocabulary of data whose columns are exactly `names`, all of them numeric."""
    return Vocabulary(has_column=names.__contains__)
