"""The multinomial logit. Each category but the base has coefficients of its own."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Mask
from hospido_mc.core.panel import Panel
from hospido_mc.errors import InputError
from hospido_mc.families import get_family
from hospido_mc.families.core import jet
from hospido_mc.families.core.base import Family
from hospido_mc.families.core.jet import Jet
from hospido_mc.families.core.joint import Alone, Index, Joint, Quantity, first_index
from hospido_mc.options import Option

MAX_CATEGORIES = 20


class MultinomialLogit(Joint):
    """A choice among categories, in which P(j) is proportional to exp(eta_j).

    The base has an index too, without coefficients, so that it can leave a unit's choice set as
    any other category can.
    """

    name = "multinomial-logit"
    summary = "unordered categories"
    support = "categories"
    options = {"categories": Option("integer", low=2, high=MAX_CATEGORIES)}
    nominal = True
    relative = True
    sum_is_sufficient = True
    outcomes: int

    def configure(self) -> None:
        self.outcomes = self.settings["categories"] or 3

    @classmethod
    def for_outcome(cls, y: Floats, settings: Mapping[str, Any]) -> Family:
        categories = len(np.unique(y))
        if not 2 <= categories <= MAX_CATEGORIES:
            raise InputError(
                f"{cls.name} needs 2 to {MAX_CATEGORIES} categories, but the outcome has "
                f"{categories:,}."
            )
        return cls(categories=categories)

    def indices(self, panel: Panel) -> list[Index]:
        if panel.offset is not None:
            raise InputError(
                f"{self.name} takes no offset, since no one category's index is meant."
            )
        labels, logit = panel.levels or range(self.outcomes), get_family("logit")
        base, *others = (
            first_index(panel, Alone(logit, (panel.y == category).astype(float)), str(label))
            for category, label in enumerate(labels)
        )
        return [replace(base, x=base.x[:0], terms=(), intercept=False), *others]

    def joint_density(self, y: Floats, eta: list[Jet], phi: list[Jet]) -> Jet:
        density = -jet.log_sum_exp(eta)
        for category, index in enumerate(eta):
            density += index * (y[0] == category)
        return density

    def noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.random(shape)

    def draw_jointly(self, eta: list[Floats], phi: Floats, noise: AnyArray) -> list[Floats]:
        *indices, uniform = np.broadcast_arrays(*eta, noise)
        passed = np.cumsum(np.exp(indices - np.max(indices, axis=0)), axis=0)
        return [(uniform * passed[-1] > passed[:-1]).sum(axis=0).astype(float)]

    def chance(self, category: int, eta: list[Jet], phi: list[Jet]) -> Jet:
        """Return the probability of one category in each row."""
        return jet.exp(eta[category] - jet.log_sum_exp(eta))

    def quantities(self, panel: Panel) -> dict[str, Quantity]:
        return {
            f"P({label})": Quantity(partial(self.chance, category), tuple(range(self.outcomes)))
            for category, label in enumerate(panel.levels or range(self.outcomes))
        }

    def accepts(self, y: Floats) -> Mask:
        return np.isin(y, np.arange(self.outcomes))
