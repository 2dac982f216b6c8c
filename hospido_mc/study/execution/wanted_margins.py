"""The estimates of the margins that a design asks for, in one batch."""

from dataclasses import dataclass, replace

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.designs.design import Design
from hospido_mc.designs.simulate import Simulation
from hospido_mc.errors import InputError
from hospido_mc.estimators.average_effects import margin_rule, margins, why_no_margins
from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import MarginRequest
from hospido_mc.estimators.method import Method
from hospido_mc.inference.bootstrap import Seeds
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
    def of(cls, design: Design, simulation: Simulation, seeds: Seeds) -> "WantedMargins":
        """Return the moves and truths of a design's margins in these drawn panels."""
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
                truths[term] = _truth(design, term, simulation, seeds)
        return cls(moves, truths)

    def estimate(self, method: Method, problem: Problem, estimates: Estimates) -> ByTerm | None:
        """Return the margins that the method has, or None. A plugin returns its own."""
        estimator, rule = method.estimator, margin_rule(method.estimator, problem.family)
        moves = {term: move for term, move in self.moves.items() if rule.applies_to(move)}
        if not moves or why_no_margins(estimator, problem, estimates.names):
            return None
        wanted = list(moves.values())
        found = margins(MarginRequest(estimator, method.options, problem, estimates, wanted))
        further = {
            SAMPLE_TRUTH: np.column_stack([self.truths[term] for term in moves]),
            CORRECTION: found.correction.astype(str).astype(object),
            TARGET: np.full(found.estimate.shape, str(found.target), dtype=object),
        }
        return ByTerm(tuple(moves), found.estimate, found.std_error, further)


def _truth(design: Design, term: str, simulation: Simulation, seeds: Seeds) -> Floats:
    """Return a margin's true value in each panel, or say how to supply it."""
    try:
        return sample_truth(design, design.margins[term], simulation, seeds)
    except InputError as error:
        raise InputError(
            f"{error}, so the true {term} is unknown. Give it under 'truth'."
        ) from None
