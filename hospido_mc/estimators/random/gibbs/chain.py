"""One compiled Markov chain for the probit with latent z = offset + x'beta + r'v_i + e.

v_i ~ N(0, Sigma) and beta ~ N(0, prior_sd^2 I). Sigma ~ inverse Wishart(q + 1, diag(S)), with each
S_a ~ 2 prior_scale^2 chi2(1): so each standard deviation is half-t(2) with the scale prior_scale,
and each correlation uniform (Huang and Wand 2013).

A sweep draws z, beta with v integrated out, v, Sigma and S. It then draws two kinds of common
factor from their conditional laws, along which those steps alone would crawl.
"""

import math
from typing import NamedTuple

import numpy as np

from hospido_mc.core.arrays import AnyArray, Floats, Integers
from hospido_mc.kernels.compiled import formula, helper, kernel

GRID = 2.0**-22


class Data(NamedTuple):
    """One panel's data, and the parameters of the priors."""

    side: Floats  # 1 where y is 1, and -1 where it is 0, (rows,)
    offset: Floats  # (rows,)
    x: Floats  # (rows, k)
    r: Floats  # (rows, q)
    start: Integers  # of the units' rows
    xx: Floats  # X'X plus the prior precision, (k, k)
    rr: Floats  # each unit's R'R, (units, q, q)
    rx: Floats  # and R'X, (units, q, k)
    beta_precision: float  # 1 / prior_sd^2
    s_rate: float  # 1 / (2 prior_scale^2)


class State(NamedTuple):
    """The current state of a chain."""

    random: AnyArray  # the four words of numpy's SFC64 generator
    beta: Floats  # (k,)
    v: Floats  # (units, q)
    precision: Floats  # the inverse of Sigma, (q, q)
    s: Floats  # (q,)


class Scratch(NamedTuple):
    """Room for a sweep's work. L_i L_i' is the precision of v_i given beta and z."""

    residual: Floats  # z less the offset, and later less x'beta and r'v as well, (rows,)
    factors: Floats  # L_i, (units, q, q)
    solved: Floats  # inverse(L_i) R'X, (q, k)
    large: Floats  # (k, k)
    small: Floats  # (q, q)
    vector: Floats  # (q,)

    @classmethod
    def of(cls, data: Data) -> "Scratch":
        """Return work arrays of the sizes that this panel needs."""
        units, q, k = data.rx.shape
        shapes = [data.side.shape, (units, q, q), (q, k), (k, k), (q, q), (q,)]
        return cls(*map(np.zeros, shapes))


def seeded(seed: np.random.SeedSequence) -> AnyArray:
    """Return the initial state of the random number generator."""
    return np.random.SFC64(seed).state["state"]["state"]


@helper
def uniform(random: AnyArray) -> float:
    """Return the next number of SFC64, strictly between 0 and 1."""
    bits = random[0] + random[1] + random[3]
    random[3] += np.uint64(1)
    random[0] = random[1] ^ (random[1] >> np.uint64(11))
    random[1] = random[2] + (random[2] << np.uint64(3))
    random[2] = ((random[2] << np.uint64(24)) | (random[2] >> np.uint64(40))) + bits
    return (np.int64(bits >> np.uint64(12)) + 0.5) / 2.0**52


@helper
def normal(random: AnyArray) -> float:
    """Return a standard normal draw by the ratio of uniforms. Bounds mostly spare the log."""
    while True:
        u = uniform(random)
        value = math.sqrt(8 / math.e) * (uniform(random) - 0.5) / u
        square = value * value
        if square <= 5 - 4 * math.exp(0.25) * u:
            return value
        if square < 4 * math.exp(-1.35) / u + 1.4 and square <= -4 * math.log(u):
            return value


@helper
def normal_above(random: AnyArray, low: float) -> float:
    """Return a standard normal draw above `low`, by rejection from an exponential in the tail."""
    while low < 0:
        value = normal(random)
        if value > low:
            return value
    rate = (low + math.sqrt(low * low + 4)) / 2
    while True:
        value = low - math.log(uniform(random)) / rate
        if not uniform(random) > math.exp(-((value - rate) ** 2) / 2):  # NaN ends the loop too
            return value


@helper
def chi_squared(random: AnyArray, df: float) -> float:
    """Return a chi-squared draw, for `df` of 2 or more, by Marsaglia and Tsang's method."""
    d = df / 2 - 1 / 3
    while True:
        e = normal(random)
        cube = (1 + e / math.sqrt(9 * d)) ** 3
        if cube > 0 and math.log(uniform(random)) < e * e / 2 + d * (1 - cube + math.log(cube)):
            return 2 * d * cube


@formula
def dot(a: Floats, b: Floats) -> float:
    """Return the inner product of vectors too short to gain from vector instructions."""
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@formula
def factorise(matrix: Floats) -> None:
    """Replace the lower triangle by Cholesky's factor L."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            rest = matrix[a, b]
            for c in range(b):
                rest -= matrix[a, c] * matrix[b, c]
            matrix[a, b] = np.sqrt(rest) if a == b else rest / matrix[b, b]


@formula
def solve(factor: Floats, vector: Floats) -> None:
    """Multiply the vector by the inverse of L."""
    for a in range(len(vector)):
        for b in range(a):
            vector[a] -= factor[a, b] * vector[b]
        vector[a] /= factor[a, a]


@formula
def solve_transposed(factor: Floats, vector: Floats) -> None:
    """Multiply the vector by the inverse of L'."""
    for a in range(len(vector) - 1, -1, -1):
        for b in range(a + 1, len(vector)):
            vector[a] -= factor[b, a] * vector[b]
        vector[a] /= factor[a, a]


@helper
def _draw_latent(data: Data, state: State, work: Scratch) -> None:
    for i in range(len(state.v)):
        for t in range(data.start[i], data.start[i + 1]):
            mean, side = dot(data.x[t], state.beta) + dot(data.r[t], state.v[i]), data.side[t]
            error = side * normal_above(state.random, -side * (mean + data.offset[t]))
            work.residual[t] = mean + error


@helper
def _draw_coefficients(data: Data, state: State, work: Scratch) -> None:
    """Draw beta given z alone, and leave inverse(L_i) R'z in v for `_draw_effects`."""
    beta, precision, solved = state.beta, work.large, work.solved
    q, k = solved.shape
    for j in range(k):
        beta[j] = 0.0
        for m in range(k):
            precision[j, m] = data.xx[j, m]
    for i in range(len(state.v)):
        factor, v = work.factors[i], state.v[i]
        for a in range(q):
            v[a] = 0.0
            for b in range(q):
                factor[a, b] = data.rr[i, a, b] + state.precision[a, b]
        for t in range(data.start[i], data.start[i + 1]):
            for j in range(k):
                beta[j] += data.x[t, j] * work.residual[t]
            for a in range(q):
                v[a] += data.r[t, a] * work.residual[t]
        factorise(factor)
        solve(factor, v)
        for a in range(q):
            for j in range(k):
                rest = data.rx[i, a, j]
                for b in range(a):
                    rest -= factor[a, b] * solved[b, j]
                solved[a, j] = rest / factor[a, a]
                beta[j] -= solved[a, j] * v[a]
                for m in range(j + 1):
                    precision[j, m] -= solved[a, j] * solved[a, m]
    factorise(precision)
    solve(precision, beta)
    for j in range(k):
        beta[j] += normal(state.random)
    solve_transposed(precision, beta)


@helper
def _draw_effects(data: Data, state: State, work: Scratch) -> None:
    explained = work.vector
    for i in range(len(state.v)):
        factor, v = work.factors[i], state.v[i]
        for a in range(len(v)):
            explained[a] = dot(data.rx[i, a], state.beta)
        solve(factor, explained)
        for a in range(len(v)):
            v[a] += normal(state.random) - explained[a]
        solve_transposed(factor, v)
        for t in range(data.start[i], data.start[i + 1]):
            work.residual[t] -= dot(data.x[t], state.beta) + dot(data.r[t], v)


@helper
def _draw_covariance(data: Data, state: State, work: Scratch) -> None:
    """Draw the precision by Bartlett's decomposition, a column at a time, and then draw S."""
    (units, q), factor, column = state.v.shape, work.small, work.vector
    for a in range(q):
        for b in range(q):
            state.precision[a, b] = 0.0
            factor[a, b] = state.s[a] if a == b else 0.0
            for i in range(units):
                factor[a, b] += state.v[i, a] * state.v[i, b]
    factorise(factor)
    for c in range(q):
        for a in range(q):
            column[a] = normal(state.random) if a > c else 0.0
        column[c] = math.sqrt(chi_squared(state.random, units + q + 1.0 - c))
        solve_transposed(factor, column)
        for a in range(q):
            for b in range(q):
                state.precision[a, b] += column[a] * column[b]
    for a in range(q):
        state.s[a] = chi_squared(state.random, q + 2.0) / (state.precision[a, a] + data.s_rate)


@helper
def _stretch(state: State, a: int, factor: float) -> None:
    """Multiply every unit's effect number a, and its scale in Sigma and S."""
    for i in range(len(state.v)):
        state.v[i, a] *= factor
    for b in range(len(state.s)):
        state.precision[a, b] /= factor
        state.precision[b, a] /= factor
    state.s[a] *= factor * factor


@helper
def _rescale_effects(data: Data, state: State, work: Scratch) -> None:
    """Draw a factor on each kind of effect, which given z is a regression coefficient."""
    for a in range(len(state.s)):
        squares, cross = data.s_rate * state.s[a], 0.0
        for i in range(len(state.v)):
            for t in range(data.start[i], data.start[i + 1]):
                part = data.r[t, a] * state.v[i, a]
                squares += part * part
                cross += part * (work.residual[t] + part)
        factor = cross / squares + normal(state.random) / math.sqrt(squares)
        for i in range(len(state.v)):
            for t in range(data.start[i], data.start[i + 1]):
                work.residual[t] -= (factor - 1) * data.r[t, a] * state.v[i, a]
        _stretch(state, a, factor)


@helper
def _rescale_all(data: Data, state: State, work: Scratch) -> None:
    """Draw a factor on z, beta and v, which leaves y as it is. Only an offset can reject it."""
    squares, cross = data.beta_precision * dot(state.beta, state.beta), 0.0
    for a in range(len(state.s)):
        squares += data.s_rate * state.s[a]
    for t in range(len(data.offset)):
        moved = work.residual[t] + data.offset[t]
        squares += moved * moved
        cross += moved * data.offset[t]
    df = float(len(data.offset) + len(state.beta) + len(state.s))
    factor = math.sqrt(chi_squared(state.random, df) / squares)
    if math.log(uniform(state.random)) < (factor - 1) * cross:
        for j in range(len(state.beta)):
            state.beta[j] *= factor
        for a in range(len(state.s)):
            _stretch(state, a, factor)


@helper
def _coarsen(state: State) -> None:
    """Round the state, far below its noise.

    Left alone, a difference in the last bit, such as two processors make, grows until the chains
    have nothing in common. beta and v are in units of the latent error, so one grid serves.
    """
    for j in range(len(state.beta)):
        state.beta[j] = np.rint(state.beta[j] / GRID) * GRID
    for a in range(len(state.s)):
        state.s[a] = np.float32(state.s[a])
        for b in range(len(state.s)):
            state.precision[a, b] = np.float32(state.precision[a, b])
        for i in range(len(state.v)):
            state.v[i, a] = np.rint(state.v[i, a] / GRID) * GRID


@kernel
def sweep(data: Data, state: State, work: Scratch, betas: Floats, precisions: Floats) -> None:
    """Run enough sweeps to fill `betas`, (draws, k), and `precisions`, (draws, q, q)."""
    for draw in range(len(betas)):
        _coarsen(state)
        _draw_latent(data, state, work)
        _draw_coefficients(data, state, work)
        _draw_effects(data, state, work)
        _draw_covariance(data, state, work)
        _rescale_effects(data, state, work)
        _rescale_all(data, state, work)
        for j in range(len(state.beta)):
            betas[draw, j] = state.beta[j]
        for a in range(len(state.s)):
            for b in range(len(state.s)):
                precisions[draw, a, b] = state.precision[a, b]
