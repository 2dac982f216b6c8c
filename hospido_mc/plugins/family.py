"""A user's family, made ready for use and checked against itself before it gives any number."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE, VALUE
from hospido_mc.errors import InputError
from hospido_mc.families import FAMILIES, Family
from hospido_mc.families.core.base import DISCRETE, MOST_COUNTS, SUPPORTS
from hospido_mc.plugins.loading import Plugin, describe
from hospido_mc.plugins.tracebacks import place_in_plugin

TRIAL_POINTS = ((0.3, 0.4), (0.8, -0.3))  # values of eta and of each phi at which it is checked
TRIAL_DRAWS = 50_000
CHANCE = 6  # standard errors, beyond which a gap between the draws and the density is no accident
FAR = 16.0  # an index at which a mean that has a limit has reached it


def own_families(plugins: Mapping[str, Plugin]) -> dict[str, type[Family]]:
    """Return the families among the plugins, by name."""
    return {name: _as_family(plugin) for name, plugin in plugins.items() if plugin.is_family}


@functools.lru_cache(maxsize=32)
def _as_family(plugin: Plugin) -> type[Family]:
    """Return a subclass of the user's class that has our defaults. Theirs is left as it is."""
    own = plugin.resolve()
    if plugin.name.lower().replace("_", "-") in FAMILIES:
        raise InputError(
            f"the family {plugin.name} ({place_in_plugin(plugin)}) has the name of a built-in one. "
            f'Give its class another, as in name = "my-{plugin.name}".'
        )
    members = {"name": plugin.name, "summary": plugin.summary, "plugin": plugin, "_checked": {}}
    return type(own.__name__, (_OwnFamily, own), members | {"__module__": own.__module__})


def _blank_family(plugin: Plugin) -> Family:
    return object.__new__(_as_family(plugin))


class _OwnFamily(Family):
    """What comes between mcsim and the methods of a user's family."""

    plugin: ClassVar[Plugin]
    _checked: ClassVar[dict[str, tuple[float, float]]]  # the extremes, by the settings that passed

    def __init__(self, **settings: Any) -> None:
        with self.blamed("log_density"), np.errstate(all="ignore"):
            super().__init__(**settings)
            if repr(settings) not in self._checked:
                _check(self)
                self._checked[repr(settings)] = _find_extremes(self)
        self.extremes = self._checked[repr(settings)]

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to a worker as the plugin, since no module has this class."""
        return _blank_family, (self.plugin,), vars(self)

    def draw(self, eta: Floats, phi: Floats, noise: AnyArray) -> Floats:
        with self.blamed("draw"):  # an infinite effect would turn many a formula into NaN
            finite = np.where(np.isinf(eta), np.copysign(2 * FAR, eta), eta)
            return np.asarray(super().draw(finite, phi, noise), dtype=float)

    def response(self, eta: Floats, phi: Floats) -> Floats:
        with self.blamed("mean"):
            return super().response(eta, phi)

    @contextlib.contextmanager
    def blamed(self, method: str) -> Iterator[None]:
        """Turn any exception into an error that names the family, and the user's file and line."""
        try:
            yield
        except Exception as error:
            text = str(error) if isinstance(error, InputError) else describe(error)
            if text.startswith(f"the family {self.name} ("):
                raise
            if "truth value of an array" in text:
                text = "a method gets all rows at once, so write np.where(test, a, b), not `if`."
            place = place_in_plugin(self.plugin, error, method)
            raise InputError(f"the family {self.name} ({place}): {text}") from error


def _writes(family: _OwnFamily, method: str) -> bool:
    return getattr(family.plugin.resolve(), method) is not getattr(Family, method)


def _check(family: _OwnFamily) -> None:
    """Refuse a family whose methods fail, or contradict one another."""
    if not isinstance(family.ancillary, tuple):
        raise InputError('write ancillary as a tuple of names, such as ("sigma",).')
    if family.support not in SUPPORTS and not _writes(family, "accepts"):
        raise InputError(f"support must be one of {', '.join(SUPPORTS)}, or else write 'accepts'.")
    if family.multi_index or _writes(family, "encode"):
        return  # it extends a built-in family whose density needs more than the outcome
    rng = np.random.default_rng(0)
    for index, log_ancillary in TRIAL_POINTS:
        eta = np.full(TRIAL_DRAWS, index)
        phi = np.full((len(family.ancillary), TRIAL_DRAWS), log_ancillary)
        _check_density(family, eta[:8], phi[:, :8])
        if family.support in DISCRETE or _writes(family, "draw"):
            with family.blamed("draw"):
                _check_draws(family, eta, phi, family.noise(rng, eta.shape))


def _check_density(family: Family, eta: Floats, phi: Floats) -> None:
    """Refuse a density that mixes its rows, or whose probabilities do not add up to 1."""
    y = np.arange(len(eta), dtype=float)
    whole, half = family.evaluate(y, eta, phi, 4), family.evaluate(y[:4], eta[:4], phi[:, :4], 4)
    if not np.allclose(whole[..., :4], half, equal_nan=True):
        raise InputError("log_density must treat each row by itself, with no sum or mean of rows.")
    if family.support in DISCRETE:
        total = sum(each[VALUE, 0] for _, each in family.distribution(eta, list(phi)))
        if abs(total - 1) > 1e-6:
            raise InputError(
                "its probabilities do not add up to 1. Keep every constant in log_density, and "
                "rule out any impossible outcome in 'accepts'."
            )


def _check_draws(family: _OwnFamily, eta: Floats, phi: Floats, noise: AnyArray) -> None:
    """Refuse draws that do not come from the density, or that have another mean than `mean`."""
    y = family.draw(eta, phi, noise)
    if y.shape != eta.shape or not family.accepts(y).all():
        raise InputError(f"draw must give each row an outcome in the support ({family.support}).")
    if not np.array_equal(y, family.draw(eta, phi, noise)):
        raise InputError("draw must take its random numbers from its argument 'noise' alone.")
    # Bartlett's identities: under the density itself, each of these has a mean of zero.
    d = family.evaluate(y, eta, phi)
    in_phi = d[1 : 1 + len(phi), VALUE]
    identities = [d[IN_INDEX, SCORE], d[IN_INDEX, SCORE] ** 2 + d[IN_INDEX, CURVATURE], *in_phi]
    if not (np.isfinite(d[IN_INDEX, VALUE]).all() and all(map(_has_zero_mean, identities))):
        raise InputError(
            "the outcomes from draw do not follow log_density, or that is not smooth in eta. Mind "
            "that phi holds logs, and that noise is uniform unless you write the method 'noise'."
        )
    with family.blamed("mean"):
        if _writes(family, "mean") and not _has_zero_mean(y - family.response(eta, phi)[VALUE]):
            raise InputError(f"mean is wrong: the draws average {y.mean():.2f} at eta = {eta[0]}.")


def _has_zero_mean(values: Floats) -> bool:
    return bool(abs(values.mean()) <= CHANCE * values.std() / np.sqrt(len(values)) + 1e-9)


def _find_extremes(family: _OwnFamily) -> tuple[float, float]:
    """Return the mean's limits as the index falls and rises, unless the family states them."""
    if family.extremes is not Family.extremes or family.multi_index:
        return family.extremes
    return _limit_of_mean(family, -1), _limit_of_mean(family, 1)


def _limit_of_mean(family: _OwnFamily, side: int) -> float:
    if family.support == "counts" and not _writes(family, "mean"):
        # A sum over large counts would not end. The limit is the count that becomes certain.
        counts = np.flatnonzero(family.accepts(np.arange(MOST_COUNTS, dtype=float))).astype(float)
        return float(next(iter(counts[family.separation_sign(counts) == side]), side * np.inf))
    if family.support != "binary" and not _writes(family, "mean"):
        return side * np.inf
    mean, slope, *_ = family.response(np.array([side * FAR]), np.zeros((len(family.ancillary), 1)))
    return round(float(mean[0]), 5) if abs(slope[0]) < 1e-5 else side * np.inf
