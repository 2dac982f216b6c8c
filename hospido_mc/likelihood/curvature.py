"""The information, scores and projections that are left once the effects are profiled out."""

from functools import cached_property

from hospido_mc.core.arrays import Floats
from hospido_mc.core.derivatives import IN_INDEX, SCORE
from hospido_mc.likelihood.crossed import likelihood_of
from hospido_mc.likelihood.sample import Sample
from hospido_mc.solvers.matrices import invert


class Curvature:
    """The second derivatives of a sample's likelihood, observed or expected, at one point."""

    def __init__(self, sample: Sample, d: Floats) -> None:
        self.sample, self.likelihood = sample, likelihood_of(sample)
        self.likelihood.from_rows(d)

    @cached_property
    def bread(self) -> Floats:
        """Return the inverse of the profile information, (panels, K, K)."""
        return invert(self.likelihood.information())

    @cached_property
    def absorbed(self) -> Floats:
        """Return how much of a change in each common parameter the effects undo, (K, rows).

        For a coefficient it is the projection of its regressor on the effects, with the rows'
        curvatures as weights.
        """
        return self.sample.in_rows(self.likelihood.responses())

    def project(self, gradient: Floats) -> Floats:
        """Return how each row's index moves as the effects answer a gradient in it, (m, rows).

        With w the rows' curvatures, it is the w-weighted projection of gradient / w on the effects.
        """
        return self.sample.in_rows(self.likelihood.answer(gradient))

    def profile_scores(self, d: Floats) -> Floats:
        """Return each row's derivative in theta when the effects follow theta, (K, rows)."""
        return self.sample.data.scores(d, self.sample.x) - d[IN_INDEX, SCORE] * self.absorbed
