"""A method applied to a user's panel."""

from dataclasses import dataclass

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.description import Effects, Estimator, Options, Setting
from hospido_mc.estimators.method import Method
from hospido_mc.fitting import stages
from hospido_mc.fitting.data.load import ModelData


@dataclass(frozen=True)
class Job:
    """A method, the user's data, and the problem that the method solves on those data."""

    method: Method
    data: ModelData
    problem: Problem

    @property
    def name(self) -> str:
        """Return the name by which results and messages call the method."""
        return self.method.label

    @property
    def estimator(self) -> Estimator:
        """Return the method's estimator."""
        return self.method.estimator

    @property
    def options(self) -> Options:
        """Return the values of the estimator's options."""
        return self.method.options

    @property
    def setting(self) -> Setting:
        """Return what is known of the model before it is fitted."""
        return Setting.of(self.problem.family, self.problem.panel, self.data.time is not None)

    @property
    def has_index_with_effects(self) -> bool:
        """Say whether the fit gives each row one index, which includes its estimated effects."""
        return self.estimator.kind is Effects.FIXED and not self.problem.family.multi_index

    def run(self) -> Estimates:
        """Report that the fit begins, and return the method's estimates."""
        stages.begin(f"Fitting {self.name}")
        return self.problem.timed(self.method.estimate)[0]
