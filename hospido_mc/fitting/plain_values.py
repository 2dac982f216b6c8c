"""The parts of a fit as plain values, from which its JSON and its tables are made."""

from typing import Any

import numpy as np
import pandas as pd

from hospido_mc.core.panel import ranks
from hospido_mc.estimators.advice import FOR_ERROR_VARIANCE
from hospido_mc.estimators.base import Estimates
from hospido_mc.estimators.fixed.mle import MLE
from hospido_mc.fitting.diagnostics.clusters import cluster_counts, effective_counts
from hospido_mc.fitting.job import Job
from hospido_mc.formula.syntax import Node
from hospido_mc.formula.terms import term_name
from hospido_mc.inference.covariance import Covariance, named_clusters


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a dict for each row of the frame, with the row's term."""
    return frame.reset_index().to_dict("records")


def describe_model(job: Job) -> dict[str, Any]:
    """Return the description of the model and the data, which all its estimators share."""
    data, panel = job.data, job.problem.panel
    clusters = {name: len(ranks(codes)[1]) for name, codes in named_clusters(panel).items()}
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
        "clusters": [{"name": name, "count": count} for name, count in clusters.items()],
        "tests": [],
    }


def describe_clusters(job: Job, estimates: Estimates, t_df: int | None) -> dict[str, Any]:
    """Return the counts of a fit's clusters, which are empty unless they give Student's t."""
    has_clusters = t_df is not None and estimates.covariance is not Covariance.HETERO
    counts = cluster_counts(job, estimates) if has_clusters else {}
    effective = effective_counts(job, estimates) if has_clusters else {}
    return {
        "clusters_used": [{"name": name, "count": count} for name, count in counts.items()],
        "effective_clusters": [
            {"name": name, "term": term, "count": count}
            for name, by_term in effective.items()
            for term, count in by_term.items()
        ],
        "t_df": t_df,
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


def without_nan(value: Any) -> Any:
    """Return the value with None for each number that is not finite, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _text(node: Node | None) -> str | None:
    return None if node is None else term_name((node,))
