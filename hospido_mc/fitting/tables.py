"""Frames of estimates with their intervals and p-values."""

import numpy as np
import pandas as pd

from hospido_mc.core.arrays import Floats, Objects
from hospido_mc.inference.reference import critical_value, two_sided_p


def with_intervals(
    terms: Objects, estimate: Floats, std_error: Floats, level: float, t_df: float | None
) -> pd.DataFrame:
    """Return estimate, std_error, conf_low, conf_high and p_value by term.

    They are from Student's t with `t_df` degrees of freedom, or without it from the normal.
    """
    reach = critical_value(level, t_df) * std_error
    ratios = estimate / np.where(std_error > 0, std_error, np.nan)
    columns = {
        "estimate": estimate,
        "std_error": std_error,
        "conf_low": estimate - reach,
        "conf_high": estimate + reach,
        "p_value": two_sided_p(ratios, t_df),
    }
    return pd.DataFrame(columns, pd.Index(terms, name="term"))


def only_value(by_panel: Floats | None) -> float | None:
    """Return the value of a fit's one panel, or None if it has none."""
    return None if by_panel is None or np.isnan(by_panel[0]) else float(by_panel[0])
