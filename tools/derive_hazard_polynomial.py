"""Derive the coefficients of `HAZARD_EXCESS` in kernels/traced/special.py.

The normal hazard pdf(a) / (1 - cdf(a)) exceeds a by an amount that falls like 1/a. Times
(a + 4), the excess is a smooth function of u = (a - 4) / (a + 4) on [-1, 1], so its Chebyshev
interpolant converges fast. Run `python tools/derive_hazard_polynomial.py` to print it.
"""

import mpmath

DEGREE = 23


def scaled_excess(u: mpmath.mpf) -> mpmath.mpf:
    """(a + 4) times the amount by which the hazard at a exceeds a."""
    if u == 1:
        return mpmath.mpf(1)  # the limit as a grows
    a = 4 * (1 + u) / (1 - u)
    return (mpmath.npdf(a) / mpmath.ncdf(-a) - a) * (a + 4)


def coefficients() -> tuple[float, ...]:
    """The polynomial in u, highest power first."""
    with mpmath.workdps(60):
        rising = mpmath.chebyfit(scaled_excess, [-1, 1], DEGREE + 1, asc=True)
    return tuple(float(c) for c in reversed(rising))


if __name__ == "__main__":
    print("HAZARD_EXCESS = (", *(f"    {c!r}," for c in coefficients()), ")", sep="\n")
