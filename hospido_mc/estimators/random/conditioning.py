"""What CRE lets a unit's effect depend on: the regressors' means, and the initial outcomes.

A lagged outcome is explained by the model only if the row before it is fitted. So wherever a run of
adjacent rows begins, at a unit's start or after a hole, there is a new initial condition.
"""

from dataclasses import replace

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask
from hospido_mc.core.panel import Panel, group_sums, owners

LATER = "later run"
MANY_LATER_RUNS = 30  # fewer could not support coefficients of their own, and hardly matter


def mundlak_terms(panel: Panel) -> dict[str, Floats]:
    """Return the columns that make up the mean of the effect, by name.

    These are each regressor's mean over the unit, but for a lagged outcome its value at the start
    of the run. A later run starts from an outcome that the effect has already moved, as the first
    need not, so where there are many they have their own intercept and initial coefficients.
    """
    added: dict[str, Floats] = {}
    initial: dict[str, Floats] = {}
    units, runs = panel.unit_start, run_offsets(panel)
    for name, column in panel.terms.items():
        if name in panel.outcome_lags:
            own = _initial_values(panel, name, runs)
            added |= own
            initial |= own
        else:
            added[f"mean({name})"] = (group_sums(column, units) / np.diff(units))[panel.unit]
    if (later_runs(panel) >= MANY_LATER_RUNS).any():
        is_later = 1.0 * (runs[owners(runs)] > units[panel.unit])
        added[LATER] = is_later
        added |= {f"{LATER}:{name}": is_later * column for name, column in initial.items()}
    return added


def _initial_values(panel: Panel, name: str, runs: Integers) -> dict[str, Floats]:
    """Return the term's value in the first row of each row's run.

    The k-th lag holds an unexplained outcome in each of a run's first k rows. Those after the first
    are added too, unless a shorter lag starts with them. A run that ends before repeats its last.
    """
    column, lag, run = panel.terms[name], panel.outcome_lags[name], owners(runs)
    first, last = runs[:-1], runs[1:] - 1
    values = {f"initial({name})": column[first][run]}
    for step in range(1, lag):
        if lag - step not in panel.outcome_lags.values():
            values[f"initial({name}, {step + 1})"] = column[np.minimum(first + step, last)][run]
    return values


def run_offsets(panel: Panel) -> Integers:
    """Return the offsets of the runs of adjacent periods. Without lags, these are the units."""
    if not panel.outcome_lags:
        return panel.unit_start
    begins: Mask = np.diff(panel.time, prepend=0) != 1
    begins[panel.unit_start[:-1]] = True
    return np.append(np.flatnonzero(begins), panel.n_rows)


def later_runs(panel: Panel) -> Integers:
    """Return how many runs begin after a hole, in each data set, (panels,)."""
    return np.diff(run_offsets(panel).searchsorted(panel.row_start)) - np.diff(panel.panel_start)


def runs_as_units(panel: Panel) -> Panel:
    """Return the same rows, with each run as a unit of its own."""
    runs = run_offsets(panel)
    return replace(panel, unit_start=runs, panel_start=runs.searchsorted(panel.row_start))
