"""A fitted model as margins see it: its rows' indices, and how a change of columns moves them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import Panel, group_sums
from hospido_mc.families import Family
from hospido_mc.families.core.joint import Index, Joint, indices_of
from hospido_mc.margins.moves import Change, Move, Outcome
from hospido_mc.margins.row_effects import Response, family_response, reported_outcomes

STEP = 1e-5  # of central differences in the ancillary parameters, on their internal scale


class Term(NamedTuple):
    """A column that is added to one index, after it is multiplied by a coefficient."""

    enters: int  # the number of the index
    name: str | None  # that of the coefficient, or None for an offset, whose coefficient is 1
    column: Floats


def changed_terms(panel: Panel, indices: list[Index], change: Change) -> Iterator[Term]:
    """Yield the terms that a change of the panel's columns adds to these indices."""
    for a, index in enumerate(indices):
        own = (change.second or Change()) if index.is_second else change
        names = index.terms if index.is_second else panel.x_names
        columns = {names[j]: column for j, column in own.x.items()}
        columns |= {panel.z_names[j]: column for j, column in own.z.items()}
        if panel.constant and own.constant is not None:
            columns[panel.constant] = own.constant
        if index.terms or index.intercept or not index.label:  # a base category has no terms
            yield from (Term(a, index.name(term), column) for term, column in columns.items())
        if own.offset is not None:
            yield Term(a, None, own.offset)


def depends_on(family: Family, panel: Panel, outcome: Outcome) -> tuple[int, ...]:
    """Return the numbers of the indices on which an outcome depends."""
    return family.quantities(panel)[str(outcome)].depends_on if isinstance(family, Joint) else (0,)


def for_outcomes(
    family: Family, panel: Panel, moves: Iterable[Move], outcomes: list[Outcome] | None = None
) -> list[Move]:
    """Return each move once for each outcome, unless it enters only other outcomes' indices.

    The outcomes are by default all that margins are about in this family.
    """
    indices, found = indices_of(family, panel), []
    for move in moves:
        entered = {term.enters for term in changed_terms(panel, indices, move.step)}
        for outcome in outcomes or reported_outcomes(family, panel):
            if len(indices) == 1 or entered.intersection(depends_on(family, panel, outcome)):
                found.append(replace(move, outcome=outcome))
    return found


@dataclass
class IndexModel:
    """A batch of panels at given parameters.

    Attributes:
        names: The names of the coefficients. A column that is not named has none.
        theta: The coefficients, which are 0 for dropped columns, and then the other parameters.
            The ancillary parameters come first among those, on their internal scale, (panels, K).
        rows: The rows in which a move may have an effect. The others have an infinite index.
        index: The indices of those rows, (indices, rows).
        counted: The rows that count in an average, whether they have an effect or not.
        steps: The step of central differences in each of the other parameters, or 0 to hold one.
    """

    panel: Panel
    family: Family
    names: tuple[str, ...]
    theta: Floats
    rows: Integers
    index: Floats
    counted: Mask | bool = True
    steps: Floats | float = STEP

    @cached_property
    def indices(self) -> list[Index]:
        """Return the family's description of each index."""
        return indices_of(self.family, self.panel)

    @cached_property
    def position(self) -> dict[str | None, int]:
        """Return the position in `theta` of each coefficient, by its name."""
        return {name: j for j, name in enumerate(self.names)}

    @cached_property
    def row_start(self) -> Integers:
        """Return each panel's offsets among `rows`, (panels + 1,)."""
        return np.searchsorted(self.rows, self.panel.row_start)

    def by_row(self, values: Floats) -> Floats:
        """Repeat each panel's values, (panels, ...), for its `rows`, which become the last axis."""
        return np.repeat(values.T, np.diff(self.row_start), axis=-1)

    def terms(self, change: Change | None) -> list[Term]:
        """Return the terms that a change adds to the indices of `rows`."""
        terms = changed_terms(self.panel, self.indices, change or Change())
        return [Term(index, name, column[self.rows]) for index, name, column in terms]

    def shift(self, terms: Iterable[Term], theta: Floats) -> Floats:
        """Return what the terms add to the indices at the coefficients `theta`, (indices, rows)."""
        total = np.zeros((len(self.index), len(self.rows)))
        for index, name, column in terms:
            if name is None:
                total[index] += column
            elif name in self.position:
                total[index] += self.by_row(theta[:, self.position[name]]) * column
        return total

    def in_coefficients(self, terms: Iterable[Term], in_shift: Floats) -> Floats:
        """Turn a gradient in the terms' `shift` into a gradient in theta, (panels, K)."""
        gradient = np.zeros(self.theta.shape)
        for index, name, column in terms:
            if name in self.position:
                total = group_sums(in_shift[index] * column, self.row_start)
                gradient[:, self.position[name]] += total
        return gradient

    def response(self, outcome: Outcome, parameters: Floats) -> Response:
        """Return an outcome's response at these values of the other parameters, (panels, p)."""
        return family_response(self.family, self.panel, outcome, self.by_row(parameters))
