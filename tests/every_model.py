"""A small model for every estimator and family, found by asking each what it applies to.

A newly registered estimator or family therefore joins the tests that use this module by itself.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
from cases import CASES

import hospido_mc
from hospido_mc.core.roles import Role
from hospido_mc.estimators import get_estimator
from hospido_mc.families import FAMILIES, family_class, get_family

UNITS, PERIODS = 80, 6
QUICK = {"draws": 39, "starts": 2, "nodes": 6, "max_sequences": 16}
OWN_QUICK = {"Gibbs": {"draws": 600, "burn_in": 150}}
OWN_QUICK |= {name: {"draws": 2} for name in ("PS1", "PS2", "PS3")}
# The right-hand sides to try, in turn. w is a trend, and z varies freely.
SHAPES = (
    "x + w + I(w^2) | unit",
    "lag(y) + x + w + I(w^2) | unit",
    "x + w + I(w^2) | unit[z]",
    "1 | unit",
)
FIRST_FAMILIES = ("probit", "gaussian", "logit", "poisson")


@dataclass(frozen=True)
class Model:
    estimator: str
    family: str
    shape: str = SHAPES[0]
    options: dict = field(default_factory=dict)
    seed: int = 0

    def __str__(self):
        options = [f"{key}={value}" for key, value in self.options.items()]
        return " ".join([self.estimator, self.family, *options])

    def data(self):
        return draw(self.family, "lag(y)" in self.shape, "[z]" in self.shape, self.seed).copy()

    def fit(self, data, **more):
        offered = get_estimator(self.estimator).options
        options = {key: value for key, value in QUICK.items() if key in offered}
        options |= OWN_QUICK.get(self.estimator, {}) | family_options(self.family)
        return hospido_mc.fit(
            f"y ~ {self.shape}",
            data,
            time="period",
            family=self.family,
            equation=second_equation(self.family),
            estimator=self.estimator,
            jobs=1,
            **options | self.options | more,
        )[self.estimator]

    @cached_property
    def plain_fit(self):
        return self.fit(self.data())


def family_options(name):
    options = CASES[name][0] if name in CASES else {}
    return {key: value for key, value in options.items() if key != "upper"}


def second_equation(name):
    role = family_class(name).role
    if role is None:
        return None
    return "~ z + w + I(w^2)" if role is Role.SHIFTS else "s ~ z + w + I(w^2)"


@cache
def draw(name, is_dynamic, has_slopes, seed):
    """Return a panel from this family whose units fall into two classes."""
    rng, family = np.random.default_rng(seed), get_family(name, family_options(name))
    periods = 4 * PERIODS if family.multi_index or name == "frontier" else PERIODS
    size = (UNITS * PERIODS // periods * (2 if family.multi_index else 1), periods)
    effect = rng.choice([-0.9, 0.9], (size[0], 1)) + 0.2 * rng.normal(size=(size[0], 1))
    x, z = rng.normal(size=(2, *size))
    # The trend is in whole numbers, like a year, and units enter at different times.
    w = np.arange(periods) % PERIODS + rng.integers(-3, -1, (size[0], 1))
    eta = effect + 0.5 * x + 0.1 * w - 0.02 * w**2
    if has_slopes:
        eta += z * rng.normal(0.5, 1, (size[0], 1))
    columns = {"unit": np.arange(size[0])[:, None], "period": np.arange(periods)}
    columns |= {"x": x, "z": z, "w": w}
    if family.multi_index:
        indices = [eta.ravel() + (family.role is Role.SHIFTS), (0.7 * z - effect / 2).ravel()]
        if family.relative:
            indices.insert(0, np.zeros(eta.size))
        phi, noise = np.full(len(family.ancillary), 0.3), family.noise(rng, (eta.size,))
        outcomes = family.draw_jointly(indices, phi, noise)
        columns |= {"y": outcomes[0].reshape(size), "s": outcomes[-1].reshape(size)}
    else:
        phi, y = family.internal(np.array([CASES[name][1]], dtype=float))[0], np.zeros(size)
        for t in range(periods):
            index = eta[:, t] + 0.3 * is_dynamic * np.minimum(y[:, t - 1], 3)
            y[:, t] = family.draw(index, phi, family.noise(rng, index.shape))
        columns["y"] = y
    return pd.DataFrame({key: np.broadcast_to(c, size).ravel() for key, c in columns.items()})


@cache
def model_for(estimator, families=(*FIRST_FAMILIES, *FAMILIES)):
    """Return the first model in these families that the estimator fits, or None if it has none."""
    for family in dict.fromkeys(families):
        for shape in SHAPES:
            with suppress(hospido_mc.InputError):  # it does not apply
                return _with_data_that_fit(Model(estimator, family, shape))
    return None


def _with_data_that_fit(model):
    """Mixtures have no estimate in many panels as small as these, so several are tried."""
    for seed in range(20):
        candidate = replace(model, seed=seed)
        with suppress(hospido_mc.FitError):
            assert candidate.plain_fit.failure is None
            return candidate
    raise AssertionError(f"{model} fails in every panel")
