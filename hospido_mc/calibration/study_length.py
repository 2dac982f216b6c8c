"""The choice of a number of replications that a calibration can afford."""

from collections.abc import Sequence

from hospido_mc.fitting.job import Job

REPLICATIONS = (500, 200, 100, 50)  # few choices, so that a second run most likely makes the same
BUDGET = 300  # seconds


def choose_replications(jobs: Sequence[Job]) -> tuple[int, str]:
    """Return the most replications that the budget allows, and a sentence if they are few.

    The jobs must have been run before, or loading their kernels would count as their time.
    """
    seconds = sum(
        job.problem.timed(job.method.estimate)[1] / job.method.solver.threads for job in jobs
    )
    count = next((each for each in REPLICATIONS if each * seconds <= BUDGET), REPLICATIONS[-1])
    if count == REPLICATIONS[0]:
        return count, ""
    return count, (
        f"Running {count} replications, in about {count * seconds / 60:.0f} minutes. "
        f"--reps {REPLICATIONS[0]} would take about {REPLICATIONS[0] * seconds / 60:.0f}, "
        "and reuses these."
    )
