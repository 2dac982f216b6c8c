"""One estimator with all that it needs to fit a user's panel."""

from dataclasses import dataclass

from hospido_mc.estimators.base import Estimates, Problem
from hospido_mc.estimators.clusters import with_cluster_inference
from hospido_mc.estimators.description import Estimator, Options, Setting
from hospido_mc.fitting import stages
from hospido_mc.fitting.data.load import ModelData


@dataclass(frozen=True)
class Job:
    """An estimator, its options, and the data that it is applied to."""

    name: str
    estimator: Estimator
    options: Options
    data: ModelData
    problem: Problem
    level: float  # of the confidence intervals

    @property
    def setting(self) -> Setting:
        """What is known of its model before it is fitted."""
        return Setting.of(self.problem.family, self.problem.panel, self.data.time is not None)

    def run(self) -> Estimates:
        """On the job's own problem."""
        stages.begin(f"Fitting {self.name}")
        return self.estimate(self.problem)

    def estimate(self, problem: Problem) -> Estimates:
        """Return the estimator's results on a problem, without reporting progress."""
        estimates, _ = problem.timed(
            lambda problem: self.estimator.estimate(problem, **self.options)
        )
        return with_cluster_inference(self.estimator, problem, estimates)
