"""Estimates as frames and as plain values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hospido_mc.core.arrays import Floats, Objects
from hospido_mc.core.panel import ranks
from hospido_mc.estimators.advice import FOR_ERROR_VARIANCE
from hospido_mc.estimators.fixed.mle import MLE
from hospido_mc.fitting.job import Job
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import term_name
from hospido_mc.inference.reference import critical_value, two_sided_p

MOST_NAMED = 3  # in a message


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


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A dict for each row, with its term."""
    return frame.reset_index().to_dict("records")


def describe_model(job: Job) -> dict[str, Any]:
    """What all the estimators of one model share."""
    data, panel = job.data, job.problem.panel
    return {
        "formula": str(data.formula),
        "family": job.problem.family.name,
        "rows": data.dataset.n_rows,
        "units": len(data.dataset.ids),
        "period_step": data.dataset.step,
        "level": job.method.level,
        "base_levels": [
            {"variable": term_name((base.variable,)), "level": base.level}
            for base in data.model.bases
        ],
        "outcome_levels": list(data.outcome_levels),
        "lagged_outcomes": list(panel.outcome_lags),
        "weights": _text(data.sampling.weights),
        "offset": " + ".join(map(str, data.formula.offsets)) or None,
        "subset": _text(data.sampling.subset),
        "clusters": cluster_records(
            {name: len(ranks(codes)[1]) for name, codes in panel.clusters.items()}
        ),
        "tests": [],
    }


def about_ml_variance(job: Job) -> list[str]:
    """Return a note for the linear model's MLE, whose error variance is biased downwards."""
    family = job.problem.family
    if not (family.linear and job.estimator is MLE):
        return []
    return [
        f"{job.name}'s {family.ancillary[0]} is too low by the effects' share of the rows; the "
        f"estimator {FOR_ERROR_VARIANCE} reports the unbiased residual variance."
    ]


def cluster_records(counts: dict[str, int]) -> list[dict[str, Any]]:
    """A dict for each way of clustering."""
    return [{"name": name, "count": count} for name, count in counts.items()]


def without_nan(value: Any) -> Any:
    """With None for each number that is not finite, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def about_dropped_terms(terms: Sequence[str]) -> str:
    """Return the warning that these terms were dropped, with the remedy if one is a power."""
    warning = (
        f"Dropped {', '.join(terms)}: constant within units, or collinear with the unit effects "
        "and earlier terms."
    )
    if any("^" in term for term in terms):
        warning += (
            " The powers of a variable that lies far from 0 are collinear within rounding error. "
            "If that is the cause, centre the variable, as in I((year - 2017)^3)."
        )
    return warning


def few(names: Sequence[str]) -> str:
    """The first of them, and how many more there are."""
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more


def _text(node: Node | None) -> str | None:
    return None if node is None else term_name((node,))
