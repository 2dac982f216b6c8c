"""The parts of a specification that not every estimator can take."""

from enum import Flag, auto

from hospido_mc.core.panel import Panel
from hospido_mc.solvers.settings import Solver


class Feature(Flag):
    """An estimator lists those that it takes, and refuses a model that has any other."""

    NONE = 0
    FURTHER_EFFECTS = auto()
    OFFSET = auto()
    UNIT_WEIGHTS = auto()  # weights that are constant within units
    VARYING_WEIGHTS = auto()
    NESTED_CLUSTERS = auto()  # clusters that are made of whole units
    CROSSING_CLUSTERS = auto()

    WEIGHTS = UNIT_WEIGHTS | VARYING_WEIGHTS
    CLUSTERS = NESTED_CLUSTERS | CROSSING_CLUSTERS
    # What an estimator can take if its criterion is a sum over whole units, or over rows.
    BY_UNIT = OFFSET | UNIT_WEIGHTS | NESTED_CLUSTERS
    BY_ROW = OFFSET | WEIGHTS | CLUSTERS


def features_of(panel: Panel) -> Feature:
    """Return the parts of a specification that this panel's model has."""
    found = Feature.NONE
    if panel.groups:
        found |= Feature.FURTHER_EFFECTS
    if panel.offset is not None or (panel.second and panel.second.offset is not None):
        found |= Feature.OFFSET
    if panel.weights is not None:
        constant = panel.is_constant_in_units(panel.weights)
        found |= Feature.UNIT_WEIGHTS if constant else Feature.VARYING_WEIGHTS
    for codes in panel.clusters.values():
        nested = panel.is_constant_in_units(codes)
        found |= Feature.NESTED_CLUSTERS if nested else Feature.CROSSING_CLUSTERS
    return found


def about_features(panel: Panel, taken: Feature) -> str | None:
    """Say why an estimator that takes only these parts does not apply, or return None."""
    lacking = features_of(panel) & ~taken
    if Feature.FURTHER_EFFECTS in lacking:
        first = next(iter(panel.groups))
        return (
            f"it has no effects but the units'. If {first} has few levels, give it dummies with "
            "C() before the '|'."
        )
    if Feature.OFFSET in lacking:
        return "it takes no offset."
    if lacking & Feature.WEIGHTS:
        if Feature.UNIT_WEIGHTS in taken:
            return "it weights whole units, and these weights vary within units."
        return "it takes no weights."
    if lacking & Feature.CLUSTERS:
        if Feature.NESTED_CLUSTERS in taken:
            return "its scores belong to whole units, so each unit must lie within one cluster."
        return "it cannot cluster its standard errors."
    return None


def about_solver(panel: Panel, solver: Solver, multi_index: bool = False) -> str | None:
    """Say why this solver cannot fit the model's effects, or return None if it can."""
    if panel.groups and (solver.dense or not solver.is_newton):
        return f"the solver {solver.name} is for unit effects alone. Use ENR."
    if multi_index and solver.outer:
        return f"the solver {solver.name} is for families with one index. Use ENR."
    return None
