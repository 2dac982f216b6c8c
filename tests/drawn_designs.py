"""A general design, and draws of its variables."""

from hospido_mc.designs.simulate import Streams, draw_columns
from hospido_mc.study.config.study import load_study

GENERAL = {
    "n": 4000,
    "T": 5,
    "parameters": {"b": 1},
    "variables": {"x": "normal(0, 1)"},
    "index": "b * x",
    "model": "y ~ x | unit",
}


def design_of(block):
    return load_study({"design": block, "estimators": "MLE"}).cases[0].design


def draw(block, *names, replications=(1,), design_draws=1):
    """Each variable as (replications, units, periods from 0)."""
    design = design_of(block)
    columns = draw_columns(design, Streams(0, design_draws), replications, names).columns
    return [columns[name].reshape(len(replications), design.n, -1).squeeze() for name in names]


def with_variables(**variables):
    return GENERAL | {"variables": GENERAL["variables"] | variables}
