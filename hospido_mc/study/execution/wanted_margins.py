"""Estimating the margins that a design asks for, in one batch."""

from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.designs.design import Design
from hospido_mc.designs.simulate import Simulation
from hospido_mc.errors import InputError
from hospido_mc.estimators.average_effects import margins, why_no_margins
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects
from hospido_mc.estimators.method import Method
from hospido_mc.margins.moves import Move
from hospido_mc.margins.variable_moves import variable_moves
from hospido_mc.study.config.margin_targets import contrast_values
from hospido_mc.study.draws import CORRECTION, SAMPLE_TRUTH, TARGET, ByTerm
from hospido_mc.study.true_margins import sample_truth


@dataclass(frozen=True)
class WantedMargins:
    """A batch's moves and their truths in each panel, by term. All methods share them."""

    moves: dict[str, Move]
    truths: dict[str, Floats]  # NaN where the config gives the truth

    @classmethod
    def of(cls, design: Design, simulation: Simulation) -> "WantedMargins":
        """Those of a design that has margins."""
        variables = variable_moves(design.model, simulation.columns, simulation.model)
        available = {
            (move.name, contrast_values(each, move.name)): move
            for each in variables
            for move in each.moves
        }
        moves, truths = {}, {}
        for term, margin in design.margins.items():
            if (margin.move, margin.between) not in available:
                raise InputError(
                    f"{term} is not the same thing in all replications: in some, {margin.variable} "
                    "lacks a level, or is only 0 or 1. Raise n, or leave this margin out."
                )
            moves[term] = replace(available[margin.move, margin.between], outcome=margin.outcome)
            truths[term] = np.full(simulation.model.panel.n_panels, np.nan)
            if margin.computed:
                truths[term] = _truth(design, term, simulation)
        return cls(moves, truths)

    def estimate(self, method: Method, problem: Problem, estimates: Estimates) -> ByTerm | None:
        """Those that the method has, if it has any. A plugin returns its own."""
        estimator, moves = method.estimator, self.moves
        if estimator.kind is Effects.ELIMINATED:  # a probability depends on the effects too
            moves = {term: move for term, move in moves.items() if move.outcome is None}
            moves = {term: move for term, move in moves.items() if not move.moves_slopes}
        if not moves or why_no_margins(estimator, problem, estimates):
            return None
        found = margins(estimator, problem, estimates, list(moves.values()), method.options)
        further = {
            SAMPLE_TRUTH: np.column_stack([self.truths[term] for term in moves]),
            CORRECTION: found.correction.astype(str).astype(object),
            TARGET: np.full(found.estimate.shape, found.target.value, dtype=object),
        }
        return ByTerm(tuple(moves), found.estimate, found.std_error, further)


def _truth(design: Design, term: str, simulation: Simulation) -> Floats:
    try:
        return sample_truth(design, design.margins[term], simulation)
    except InputError as error:
        raise InputError(
            f"{error}, so the true {term} is unknown. Give it under 'truth'."
        ) from None
