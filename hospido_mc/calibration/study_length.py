"""How many replications a calibration can afford."""

from collections.abc import Sequence

from hospido_mc.fitting.job import Job

REPLICATIONS = (500, 200, 100, 50)  # few choices, so that a second run most likely makes the same
BUDGET = 300  # seconds


def time_fit(job: Job) -> float:
    """The seconds that it takes on the user's panel."""
    return job.problem.timed(lambda problem: job.estimator.estimate(problem, **job.options))[1]


def choose_replications(jobs: Sequence[Job], cores: int) -> tuple[int, str]:
    """The most that fit in the budget, or else the fewest, and a sentence that says so.

    The jobs must have been run before, or loading their kernels would count as their time.
    """
    seconds = sum(map(time_fit, jobs)) / cores
    count = next((each for each in REPLICATIONS if each * seconds <= BUDGET), REPLICATIONS[-1])
    if count == REPLICATIONS[0]:
        return count, ""
    return count, (
        f"Running {count} replications, in about {count * seconds / 60:.0f} minutes. "
        f"--reps {REPLICATIONS[0]} would take about {REPLICATIONS[0] * seconds / 60:.0f}, "
        "and reuses these."
    )
