"""The file that a design names under `data`."""

import logging
from pathlib import Path

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.core.panel import owners
from hospido_mc.designs.design import LONG_NAMES, Design
from hospido_mc.errors import InputError
from hospido_mc.formula.syntax import Node
from hospido_mc.study.config.entries import Entry


class FileVariables(dict[str, Floats]):
    """The variables in a design's data file, and where that file is."""

    path: Path


def read_data(entry: Entry, folder: Path) -> FileVariables:
    """Read a design's data file, and lay its variables out by its columns `period` and `unit`."""
    from hospido_mc.io.dataset import arrange
    from hospido_mc.io.readers import read_table

    with entry.blame():
        table = read_table(folder / entry.text(), None)
        if not {"unit", "period"} < table.columns.keys():
            raise InputError(f"{table.name} needs the columns 'unit' and 'period', and a variable.")
        dataset = arrange(table, "unit", "period")
        dataset.check_spacing()
        for warning in dataset.warnings:
            logging.getLogger(__name__).warning("%s", warning)
        columns = dataset.columns
        periods, units = int(columns.time.max()) + 1, len(columns.unit_start) - 1
        if periods * units > max(100 * len(columns.time), 10**6):
            raise InputError(
                f"{table.name} fills under 1% of its {periods:,} periods. Number them 1, 2, ..."
            )
        names = [name for name in table.columns if name not in ("unit", "period")]
        data = FileVariables({name: np.full((periods, units), np.nan) for name in names})
        data.path = (folder / entry.text()).resolve()
        for name, values in data.items():
            values[columns.time, owners(columns.unit_start)] = columns.numbers(Node("name", name))
    return data


def check_file_places(design: Design, entry: Entry) -> None:
    """Refuse to compute with a data file's own units and periods, which are numbered anew."""
    model, sampling = design.model, design.sampling
    grouped = [factor for each in design.variables if each.by for factor in each.by.factors]
    grouped += model.group_factors + sampling.cluster_factors
    nodes = [*design.process_nodes, *model.nodes, *sampling.nodes]
    for name, short in LONG_NAMES.items():
        alone = Node("name", name)
        if sum(name in node.names() for node in nodes) > grouped.count(alone):
            raise entry.error(
                f"with 'data', '{name}' can only name groups. Write {short}, which counts the "
                f"file's {name}s from 1, or copy the column under another name."
            )
