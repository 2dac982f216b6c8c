"""The layout of the array d that holds the derivatives of the rows' log densities."""

# `Family` defines the array. Along its first axis, IN_INDEX holds the
# derivatives in the index alone; `in_ancillary` and `pair` give the other places.
IN_INDEX = 0
# Along its second axis: how many times the log density is differentiated in the index.
VALUE, SCORE, CURVATURE, THIRD, FOURTH = range(5)

_LOG_OF_NEGLIGIBLE = -700  # so unlikely an outcome may have derivatives that overflow


def in_ancillary(f: int) -> int:
    """Return the place of the first derivative in the ancillary parameter phi[f]."""
    return 1 + f


def pair(p: int, f: int, g: int) -> int:
    """Return the place of the second derivative in phi[f] and phi[g], f <= g, of p in all."""
    return 1 + p + g * (g + 1) // 2 + f
