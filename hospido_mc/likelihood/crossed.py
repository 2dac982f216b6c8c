"""The log likelihood of a sample that has further sets of effects."""

import numpy as np

from hospido_mc.core.arrays import Floats, Integers
from hospido_mc.core.derivatives import CURVATURE, IN_INDEX, SCORE
from hospido_mc.core.panel import owners, ranges
from hospido_mc.kernels.compiled import kernel
from hospido_mc.likelihood.elimination import with_pinned
from hospido_mc.likelihood.objective import Likelihood, Workspace
from hospido_mc.likelihood.sample import Sample
from hospido_mc.solvers.blocks import Blocks, empty_blocks, symmetric
from hospido_mc.solvers.conjugate import CrossedSystem
from hospido_mc.solvers.eliminated import Eliminated
from hospido_mc.solvers.segments import END_ROW, FIRST_ROW, segment_rows


def likelihood_of(sample: Sample) -> Likelihood:
    """Return the sample's log likelihood as an objective, whatever its sets of effects."""
    return Likelihood(sample) if sample.crossing is None else CrossedLikelihood(sample)


class CrossedLikelihood(Likelihood):
    """A likelihood whose index has group effects, and which eliminates all effects together."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        assert sample.crossing is not None
        self.crossing, self.panel_start = sample.crossing, sample.effect_start
        panels, common = sample.theta.shape
        rows, effects = len(sample.rows), sample.alpha.shape[1]
        self.group_effects: Floats = np.zeros(self.crossing.n_groups)
        # By row: the score, minus the curvature, and minus the score's derivatives in phi.
        self.score, self.weight = np.zeros(rows), np.zeros(rows)
        self.in_phi = np.zeros((len(sample.family.ancillary), rows))
        self.stale = np.zeros(panels, dtype=bool)  # evaluated since they were last eliminated
        self.rough = np.zeros(panels, dtype=bool)  # eliminated only as exactly as a step needs
        self.eliminated = Eliminated(
            blocks=empty_blocks(panels=panels, units=0, q=0, common=common),
            step=np.zeros((sample.q, effects)),
            responses=np.zeros((sample.q, common, effects)),
            decrement=np.zeros(panels),
            modified=np.zeros(panels, dtype=bool),
        )

    def evaluate(self, theta: Floats, alpha: Floats, panels: Integers, outer: bool = False) -> None:
        cells, self.group_effects = self.crossing.split(alpha)
        super().evaluate(theta, cells, panels)
        self.stale[panels] = True

    def fill_linear(
        self, segments: Integers, theta: Floats, alpha: Floats, space: Workspace
    ) -> None:
        super().fill_linear(segments, theta, alpha, space)
        _add_group_effects(segments, self.crossing.codes, self.group_effects, space.linear)

    def add_up(self, segments: Integers, space: Workspace, outer: bool) -> None:
        super().add_up(segments, space, outer)
        first, sizes = segments[:, FIRST_ROW], segment_rows(segments)
        rows: Integers | slice = slice(first[0], segments[-1, END_ROW])
        if segments[-1, END_ROW] - first[0] > sizes.sum():  # some panels in between have converged
            rows = ranges(first, sizes)
        self._keep(space.d[:, :, : sizes.sum()], rows)

    def from_rows(self, d: Floats) -> Blocks:
        self._keep(d, slice(None))
        self.stale[:] = True
        return super().from_rows(d)

    def _keep(self, d: Floats, rows: Integers | slice) -> None:
        self.score[rows], self.weight[rows] = d[IN_INDEX, SCORE], -d[IN_INDEX, CURVATURE]
        self.in_phi[:, rows] = -self.sample.data.in_phi(d, SCORE)

    def eliminate(self) -> Eliminated:
        """Profile the effects out of the last evaluation's quadratic approximation, for a step."""
        return self._updated(rough=True)

    def _updated(self, rough: bool) -> Eliminated:
        panels = np.flatnonzero(self.stale if rough else self.stale | self.rough)
        self.stale[panels], self.rough[panels] = False, rough
        if len(panels):
            self._eliminate(panels, self.weight, rough)
            again = panels[self.eliminated.modified[panels]]
            if len(again):  # the likelihood is not concave in the effects there
                self._eliminate(again, np.abs(self.weight), rough)
                self.eliminated.modified[again] = True
        return self.eliminated

    def _eliminate(self, panels: Integers, weight: Floats, rough: bool) -> None:
        sample, result = self.sample, self.eliminated
        ones = sample.z[0]
        right = [(self.score, ones), *((self.weight, x) for x in sample.x)]
        right += [(column, ones) for column in self.in_phi]
        answer = CrossedSystem(self.crossing, sample.z, weight, panels).solve(right, rough)
        products = answer.products[panels]
        result.decrement[panels] = products[:, 0, 0]
        result.blocks.gradient[panels] = self.blocks.gradient[panels] - products[:, 1:, 0]
        result.blocks.hessian[panels] = self.blocks.hessian[panels] + np.triu(products[:, 1:, 1:])
        result.modified[panels] = answer.indefinite[panels]
        asked = np.isin(np.arange(len(self.stale)), panels)[owners(self.panel_start)]
        np.copyto(result.step, answer.effects[:, 0], where=asked)
        np.copyto(result.responses, answer.effects[:, 1:], where=asked)

    def responses(self) -> Floats:
        return self._updated(rough=False).responses

    def information(self) -> Floats:
        return with_pinned(self.sample, -symmetric(self._updated(rough=False).blocks.hessian))

    def answer(self, gradient: Floats) -> Floats:
        z, panels = self.sample.z, np.arange(len(self.stale))
        right = [(np.ascontiguousarray(each), z[0]) for each in gradient]
        return CrossedSystem(self.crossing, z, self.weight, panels).solve(right).effects

    def profile_gradient(self, blocks: Blocks | None = None) -> Floats:
        assert blocks is None, "blocks do not hold a gradient in the groups' effects"
        return self._updated(rough=False).blocks.gradient.copy()


@kernel
def _add_group_effects(segments: Integers, codes: Integers, effects: Floats, out: Floats) -> None:
    """Add each row's groups' effects to `out`, which holds the segments' rows end to end."""
    at = 0
    for n in range(len(segments)):
        low, high = segments[n, FIRST_ROW], segments[n, END_ROW]
        linear = out[at : at + high - low]
        for each in range(len(codes)):
            own = codes[each, low:high]
            for t in range(len(own)):
                linear[t] += effects[np.uint64(own[t])]
        at += high - low
