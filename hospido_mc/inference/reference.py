"""The distributions to which test statistics are referred, for intervals and p-values.

`t_df` is the degrees of freedom of Student's t, and of the denominator of F. Where it is None or
NaN, the normal and chi-squared distributions take their places. A fit that needs only the normal
does not import scipy, which takes longer than a small fit.
"""

import itertools
import math
from statistics import NormalDist

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.panel import Panel, ranks
from hospido_mc.inference.covariance import Covariance

Freedom = Floats | float | None
USUAL_LEVEL = 0.95  # of confidence intervals
# A bias of half a standard error takes a 95% interval's coverage down to 92%.
LARGE_BIAS = 0.5
Z95 = 1.959963984540054  # the normal's critical value at that level


def uses_students_t(batch: Panel, kind: Covariance) -> bool:
    """Return whether intervals from this kind of covariance use Student's t.

    Those with named clusters do, and the jackknife's. The textbook sandwich by unit, which has no
    small-sample factor either, keeps the normal distribution.
    """
    return kind is Covariance.JACKKNIFE or (bool(batch.clusters) and kind.is_robust)


def t_freedom(batch: Panel, rows: Integers) -> Floats:
    """Return each panel's number of clusters among these rows less 1, or NaN if that leaves none.

    With two ways the smaller number counts, and where none are named the units are the clusters.
    """
    ways = list(batch.clusters.values()) or [batch.unit]
    fewest = np.min([count_clusters(batch, codes, rows) for codes in ways], axis=0)
    return np.where(fewest > 1, fewest - 1, np.nan)


def count_clusters(batch: Panel, codes: Integers, rows: Integers) -> Integers:
    """Return how many clusters each panel has among these rows, (panels,)."""
    start = np.searchsorted(batch.unit[rows], batch.panel_start).tolist()
    runs = (rows[first:end] for first, end in itertools.pairwise(start))
    return np.array([len(ranks(codes[run])[1]) for run in runs])


def critical_value(level: float, t_df: Freedom = None) -> Floats:
    """Return how many standard errors an interval of this level reaches either way."""
    upper = 0.5 + level / 2
    normal = np.array(NormalDist().inv_cdf(upper))
    if t_df is None or np.isnan(t_df).all():
        return normal
    from scipy import special

    return np.where(np.isnan(t_df), normal, special.stdtrit(t_df, upper))


def two_sided_p(ratio: Floats | float, t_df: Freedom = None) -> Floats:
    """Return the p-values of estimates that lie so many standard errors from the null."""
    with np.errstate(invalid="ignore"):  # a ratio is NaN where there is no standard error
        normal = np.vectorize(math.erfc, otypes=[float])(np.abs(ratio) / math.sqrt(2))
    if t_df is None or np.isnan(t_df).all():
        return normal
    from scipy import special

    return np.where(np.isnan(t_df), normal, 2 * special.stdtr(t_df, -np.abs(ratio)))


def joint_p(statistic: Floats | float, df: Integers | int, t_df: Freedom = None) -> Floats:
    """Return the p-value of a chi-squared statistic of `df` restrictions.

    With `t_df`, the statistic divided by `df` is referred to the F distribution.
    """
    from scipy import special

    chi_squared = special.chdtrc(df, statistic)
    if t_df is None:
        return chi_squared
    by_f = special.fdtrc(df, t_df, statistic / np.maximum(df, 1))
    return np.where(np.isnan(t_df), chi_squared, by_f)
