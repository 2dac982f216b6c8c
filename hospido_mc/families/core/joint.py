"""Multi-index families, which have two equations or an index for each category."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, NoReturn

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Mask
from hospido_mc.core.panel import INTERCEPT, Panel
from hospido_mc.errors import InputError
from hospido_mc.families.core.base import Family
from hospido_mc.families.core.jet import Jet

# An index that stands for infinity. Every density has reached its limit there, and is flat.
FAR = 1000.0


class Alone(NamedTuple):
    """The single-index model that an equation would be on its own.

    Its rule for dropping units says where the equation's effect is infinite, and its estimates
    are the start values.
    """

    family: Family
    y: Floats
    informs: Mask | None = None  # the rows in which the index matters, if not all


@dataclass(frozen=True)
class Index:
    """One of a row's indices: x'beta, plus any offset, plus an intercept or a unit's effect."""

    label: str  # what its coefficients' names begin with; empty for the main equation
    x: Floats  # (k, rows)
    terms: tuple[str, ...]
    alone: Alone | None  # None for an index that never has effects
    intercept: bool = True  # where it has no effects
    offset: Floats | None = None
    is_second: bool = False  # whether it is the second equation's

    def name(self, term: str) -> str:
        """Return the name of this index's coefficient on a term, such as 's ~ x'."""
        return f"{self.label} ~ {term}" if self.label else term

    def names(self, with_effects: bool) -> tuple[str, ...]:
        """Return the names of this index's coefficients, with fixed effects or without."""
        has_intercept = self.intercept and not (with_effects and self.alone)
        return tuple(map(self.name, (INTERCEPT, *self.terms) if has_intercept else self.terms))


class Quantity(NamedTuple):
    """An outcome on which marginal effects are reported, such as a probability."""

    of: Callable[[list[Jet], list[Jet]], Jet]  # from the indices and phi
    depends_on: tuple[int, ...]  # the indices that move it
    rows: Mask | None = None  # over which it is averaged, if not all


class Joint(Family, ABC):
    """A multi-index family, which gives the joint log density of a row's outcomes."""

    multi_index = True
    cost = 15
    # Whether only the differences among the indices matter. The first then has no coefficients.
    relative: ClassVar[bool] = False

    @abstractmethod
    def indices(self, panel: Panel) -> list[Index]:
        """Return the model's indices for the panel's rows."""

    @abstractmethod
    def joint_density(self, y: Floats, eta: list[Jet], phi: list[Jet]) -> Jet:
        """Return the log density of y, from `outcomes_of`. An index may be at FAR or -FAR."""

    @abstractmethod
    def draw_jointly(self, eta: list[Floats], phi: Floats, noise: AnyArray) -> list[Floats]:
        """Return a random outcome, and any second equation's. An unobserved outcome is NaN."""

    def quantities(self, panel: Panel) -> dict[str, Quantity]:
        """Return the quantities that have marginal effects, by names such as 'P(s)'."""
        return {}

    def outcomes_of(self, panel: Panel) -> Floats:
        """Return the outcome and any second equation's outcome, (1 or 2, rows)."""
        return panel.y[None] if panel.second is None else np.stack([panel.y, panel.second.y])

    def joint_start(self, alone: list[Floats]) -> Floats:
        """Return start values of phi, from the ancillary parameters of each equation's own fit."""
        return np.zeros(len(self.ancillary))

    def response(self, eta: Floats, phi: Floats) -> Floats:
        self._refuse()

    def derivatives(self, y: Floats, eta: Floats, phi: Floats, out: Floats) -> None:
        self._refuse()

    def draw(self, eta: Floats, phi: Floats, noise: AnyArray) -> Floats:
        self._refuse()

    def separation_sign(self, y: Floats) -> Floats:
        return np.zeros(len(y))

    @property
    def has_expected_information(self) -> bool:
        return False

    def _refuse(self) -> NoReturn:
        raise InputError(f"this needs a family with one index, and {self.name} has several.")


def indices_of(family: Family, panel: Panel) -> list[Index]:
    """Return the indices of any family's model, whether it has one or more."""
    if isinstance(family, Joint):
        return family.indices(panel)
    return [first_index(panel, Alone(family, panel.y))]


def first_index(panel: Panel, alone: Alone, label: str = "") -> Index:
    """Return the index that is made of the main formula's terms."""
    x, terms = panel.x, panel.x_names
    if panel.constant not in (INTERCEPT, None):  # a dummy takes the place of the intercept
        x, terms = np.vstack([panel.extra[panel.constant], x]), (panel.constant, *terms)
    return Index(label, x, terms, alone, panel.constant == INTERCEPT, panel.offset)


def second_index(panel: Panel, family: Family | None, label: str = "") -> Index:
    """Return the second equation's index. On its own, that equation would have this family."""
    own = panel.second
    assert own is not None
    alone = None if family is None else Alone(family, own.y)
    name = label or own.name
    return Index(name, own.x, own.x_names, alone, own.intercept, own.offset, is_second=True)
