"""A run in rounds, each of which is chosen from the results of those before it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hospido_mc.study.config.study import Study
from hospido_mc.study.draws import Draws
from hospido_mc.study.records import DesignRecord, Manifest, SummaryRow, replications_of
from hospido_mc.study.storage import store
from hospido_mc.study.storage.results import Results

Stored = Mapping[store.DrawsKey, Draws]


@dataclass(frozen=True)
class Round:
    """What a folder should hold next.

    Attributes:
        study: The study, with the true values of its margins.
        manifest: Its manifest, which has each design's number of replications.
        expected: How many more replications later rounds may add, by the design's key.
            It serves only to show progress.
    """

    study: Study
    manifest: Manifest
    expected: Mapping[str, int] = field(default_factory=dict)


# A schedule returns the first round that the stored results do not complete, or else the last.
Schedule = Callable[[Stored], Round]


def is_stored(manifest: Manifest, design: DesignRecord, stored: Stored) -> bool:
    """Return whether all the replications of this design are stored, for each of its methods."""
    wanted = np.arange(1, replications_of(manifest, design) + 1)
    keys = [(design["key"], method["key"]) for method in design["methods"]]
    return not any(len(store.missing(stored, key, wanted)) for key in keys)


def summary_of(manifest: Manifest, design: DesignRecord, stored: Stored) -> list[SummaryRow]:
    """Return the rows that the summary would have for this design alone."""
    return Results(Path(), manifest | {"designs": [design]}, stored).summary
