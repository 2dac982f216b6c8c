"""The integral over random terms by simulation (Greene 2001, section 4.3 and appendix A)."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy.stats import qmc

from hospido_mc.core.arrays import Floats
from hospido_mc.integration.integral import Chunk, Integral, Integrand, Points
from hospido_mc.integration.random_terms import RandomTerms
from hospido_mc.integration.rules import DISTRIBUTIONS


class Sampler(StrEnum):
    """The source of the uniform draws."""

    HALTON = "halton"  # one set for all units, moved round the unit cube by a shift for each
    PSEUDO_RANDOM = "pseudo-random"


@dataclass(frozen=True)
class Sampling:
    """The settings that determine each unit's draws."""

    draws: int
    seed: tuple[int, ...]
    distribution: str = "normal"
    sampler: str = Sampler.HALTON
    antithetic: bool = False
    ar1: bool = False  # whether v_t = rho v_{t-1} + sqrt(1 - rho^2) u_t, and not constant


class UnitDraws:
    """Each unit's draws, which are made anew whenever they are needed and never change."""

    def __init__(self, sampling: Sampling, *, dimensions: int, units: int) -> None:
        self.sampling, self.dimensions = sampling, dimensions
        self.distinct = sampling.draws // 2 if sampling.antithetic else sampling.draws
        if sampling.sampler == Sampler.HALTON:
            rng = np.random.default_rng(sampling.seed)
            # Unscrambled, the many dimensions of an autoregression would move together.
            sequence = qmc.Halton(dimensions, scramble=sampling.ar1, seed=rng)
            self.halton = sequence.random(self.distinct).T[:, None]
            self.shifts = rng.random((dimensions, units, 1))

    def of(self, units: slice) -> Floats:
        """Return the draws of these units, (dimensions, units, draws)."""
        v = DISTRIBUTIONS[self.sampling.distribution](self._uniform(units))
        return np.concatenate([v, -v], axis=2) if self.sampling.antithetic else v

    def _uniform(self, units: slice) -> Floats:
        if self.sampling.sampler == Sampler.HALTON:
            moved = self.halton + self.shifts[:, units]
            return np.where(moved >= 1, moved - 1, moved)
        stream = np.random.PCG64(self.sampling.seed)
        stream.advance(units.start * self.dimensions * self.distinct)
        shape = (units.stop - units.start, self.dimensions, self.distinct)
        return np.random.Generator(stream).random(shape).swapaxes(0, 1)


class Simulation(Integral):
    """The points are each unit's draws, with equal weights.

    With `ar1`, which is for models with one index, the last parameters are an angle for each
    random term, whose sine is its autocorrelation.
    """

    def __init__(self, model: Integrand, terms: RandomTerms, sampling: Sampling) -> None:
        super().__init__(model, terms, sampling.draws, autocorrelated=sampling.ar1)
        panel, self.ar1 = model.panel, sampling.ar1
        self.age = np.zeros(panel.n_rows, dtype=int)  # which of its unit's draws each row has
        if self.ar1:
            self.age = panel.time - panel.time[panel.unit_start[:-1]][panel.unit]
        dimensions = int(self.age.max() + 1) * len(terms.index)
        self.draws = UnitDraws(sampling, dimensions=dimensions, units=panel.n_units)

    def points(self, gamma: Floats, chunk: Chunk) -> Points:
        spread, q, units = self.terms.spread, len(self.terms.index), len(chunk.start) - 1
        u = self.draws.of(chunk.units).reshape(-1, q, units, self.count)
        log_weight = np.full((units, self.count), -np.log(self.count))
        if not self.ar1:
            return Points(log_weight, *self.place(gamma, u[0], chunk.owner, chunk.rows), curves={})

        entries, angles = gamma[:-q], gamma[-q:]
        paths = _autoregression(u, angles).swapaxes(1, 2)
        v, in_angle, in_angle_twice = paths[:, :, self.age[chunk.rows], chunk.owner]
        shift, slopes = self.place(gamma, v, np.arange(len(chunk.owner)), chunk.rows)
        z, curves = self.terms.z[:, chunk.rows, None], {}
        loading = np.tensordot(spread.factor(entries).T, z, 1)
        for m, (term, draw) in enumerate(zip(*spread.entries, strict=True)):
            angle = len(entries) + draw
            curves[m, angle] = z[term] * in_angle[draw]
            curves[angle, angle] = loading[draw] * in_angle_twice[draw]
        slopes = np.ascontiguousarray(np.concatenate([slopes, loading * in_angle]))
        return Points(log_weight, shift, slopes, curves)


def _autoregression(u: Floats, angle: Floats) -> Floats:
    """Return v and its first two derivatives in the angle, from u, (periods, q, units, R)."""
    paths = np.zeros((3, *u.shape))
    sin, cos = np.sin(angle)[:, None, None], np.cos(angle)[:, None, None]
    paths[0, 0] = u[0]
    for t in range(1, len(u)):
        v, first, second = paths[:, t - 1]
        paths[0, t] = sin * v + cos * u[t]
        paths[1, t] = cos * v - sin * u[t] + sin * first
        paths[2, t] = 2 * cos * first + sin * second - paths[0, t]
    return paths
