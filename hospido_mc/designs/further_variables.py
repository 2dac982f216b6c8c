"""A design's variables that the model leaves out, for the plugins that ask for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hospido_mc.core.panel import Panel
from hospido_mc.designs.design import Design
from hospido_mc.designs.scope import Source
from hospido_mc.designs.simulate import Simulation, Streams, draw_columns
from hospido_mc.formula.syntax import parse


def with_variables(
    design: Design,
    streams: Streams,
    replications: Sequence[int],
    simulation: Simulation,
    expressions: Sequence[str],
) -> Panel:
    """Return the simulation's panel with a further column for each expression, under its text.

    The panel keeps its rows, even where such a column is missing.
    """
    panel, process = simulation.model.panel, simulation.process
    if not expressions:
        return panel
    nodes = [parse(text) for text in expressions]
    if process is None:  # a generator gives the same data again, from the same seeds
        names = [*design.observed, *(name for node in nodes for name in node.names())]
        drawn = draw_columns(design, streams, replications, list(dict.fromkeys(names)))
        values = [drawn.numbers(node) for node in nodes]
    else:
        values = [process.rows(process.scope.evaluate(node, Source([]))) for node in nodes]
    kept = [np.where(np.isfinite(each), each, np.nan)[simulation.model.kept] for each in values]
    return replace(panel, extra={**panel.extra, **dict(zip(expressions, kept, strict=True))})
