"""Panels with further sets of effects, offsets and weights, and their fits with dummies."""

from dataclasses import replace

import numpy as np
from helpers import dummies, random_panel


def crossed_panel(seed, sets=("period",), offset=False, weights=False, **keys):
    """`sets` may hold 'period', 'firm' (at random) and 'island' (periods, apart in three parts)."""
    panel, rng = random_panel(seed, **keys), np.random.default_rng([seed, 1])
    codes = {
        "period": panel.time,
        "firm": rng.integers(5, size=panel.n_rows),
        "island": panel.time * 3 + panel.unit % 3,
    }
    return replace(
        panel,
        groups={name: codes[name] for name in sets},
        offset=0.3 * rng.normal(size=panel.n_rows) if offset else None,
        weights=rng.uniform(0.3, 3, size=panel.n_rows) if weights else None,
    )


def all_dummies(panel):
    """Of every set of effects, (rows, columns)."""
    further = [np.eye(codes.max() + 1)[codes] for codes in panel.groups.values()]
    return np.hstack([dummies(panel), *further])


def with_dummies(panel):
    """The same model, with its further effects as regressors after its own."""
    columns = all_dummies(panel)[:, dummies(panel).shape[1] :].T
    names = tuple(f"dummy{j}" for j in range(len(columns)))
    return replace(panel, x=np.vstack([panel.x, columns]), x_names=panel.x_names + names, groups={})
