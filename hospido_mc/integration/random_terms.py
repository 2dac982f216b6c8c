"""The random intercepts and slopes of a model, and the indices that they enter."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel
from hospido_mc.families.core.base import Family
from hospido_mc.families.core.joint import Joint, indices_of
from hospido_mc.integration.spreads import Spread


@dataclass(frozen=True)
class RandomTerms:
    """Term a adds z[a] times the a-th entry of Gamma v to the index numbered index[a]."""

    spread: Spread
    index: Integers  # (q,)
    z: Floats  # (q, rows)

    @classmethod
    def of(cls, family: Family, panel: Panel, correlated: bool = False) -> "RandomTerms":
        """Return an intercept for each index but a base, and then the main formula's unit slopes.

        The intercepts are always correlated with each other, and the slopes too if `correlated`.
        """
        indices = indices_of(family, panel)
        varying = range(1 if isinstance(family, Joint) and family.relative else 0, len(indices))
        main = varying if panel.second is None else [0]
        terms = [(j, "Intercept", np.ones(panel.n_rows)) for j in varying]
        terms += [(j, *slope) for j in main for slope in zip(panel.z_names, panel.z, strict=True)]
        names = tuple(indices[j].name(term) for j, term, _ in terms)
        return cls(
            Spread(names, len(terms) if correlated else len(varying)),
            index=np.array([j for j, _, _ in terms]),
            z=np.array([z for _, _, z in terms]),
        )

    def scale(self, of_indices: Floats) -> Floats:
        """Return the change in each term that moves its index by about that index's scale, (q,)."""
        return of_indices[self.index] / np.sqrt((self.z**2).mean(axis=1) + 1e-300)


def fitted_factor(family: Family, panel: Panel, values: Mapping[str, float]) -> Floats:
    """Return Gamma, (q, q), from the estimates of RE or RP by name, in `RandomTerms`' order."""
    full = RandomTerms.of(family, panel, correlated=True).spread
    # A correlation that is not reported is zero.
    return full.reported_factor(dict.fromkeys(full.names[len(full.terms) :], 0.0) | dict(values))
