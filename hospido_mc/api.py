"""`hospido_mc.run` and `hospido_mc.power`, which the commands of those names call too."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hospido_mc.core.table_names import table_file
from hospido_mc.errors import InputError, as_list, check_path, check_text
from hospido_mc.estimators.description import Estimator
from hospido_mc.io.ledger import keeping_ledger
from hospido_mc.io.paths import expand_home, folder_name
from hospido_mc.options import JOBS
from hospido_mc.plugins.loading import load_plugins
from hospido_mc.report.power_search import POWER_TABLE, PowerSearch
from hospido_mc.report.precision import PRECISION_TABLE
from hospido_mc.report.write import check_room, write_report
from hospido_mc.study.config.study import find_config, load_study
from hospido_mc.study.execution.runner import read_shard, run_rounds, run_study
from hospido_mc.study.execution.until import check_goals
from hospido_mc.study.precision import read_goals
from hospido_mc.study.search.schedule import Request, Search
from hospido_mc.study.storage import store
from hospido_mc.study.storage.manifest import describe
from hospido_mc.study.storage.outputs import POWER_ANSWERS, Outputs
from hospido_mc.study.storage.results import Results


@keeping_ledger()
def run(
    config: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    reps: int | None = None,
    until: Mapping[str, float] | str | Iterable[str] | None = None,
    seed: int | None = None,
    shard: str | None = None,
    scheduler: str | None = None,
    plugins: Iterable[str | Path | Callable[..., Any] | Estimator] = (),
    fresh: bool = False,
    figures: bool | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Run a study, as `mcsim run` does, and write its tables.

    Args:
        config: A YAML file, the name of a bundled config, or the same keys as a dict.
        out: The folder for the results; results/<name> by default.
        jobs: Worker processes; all cores by default.
        reps: Replications, instead of the config's.
        until: Monte Carlo errors to reach, by statistic, such as `{"bias": 0.002}`. Each design
            then stops as soon as it meets them, and at `reps` or the config's count at the latest.
        seed: A seed, instead of the config's.
        shard: "I/N" runs the I-th of N shares of the replications.
        scheduler: The address of a Dask scheduler to run on.
        plugins: Your own functions, families and estimators, or files of them, which the
            config may then name.
        fresh: Discard the stored results instead of carrying on from them. Your own files stay.
        figures: Whether to draw figures, instead of the config's choice.
        progress: Called with the work done and the work in all.

    Returns:
        The results, with the summary's rows and every replication's estimates.

    Raises:
        InputError: If the config or an argument is wrong, or the folder holds another study.

    Example:
        >>> import hospido_mc
        >>> config = {"design": {"n": 100, "T": 8}, "estimators": ["MLE", "AH"]}
        >>> results = hospido_mc.run(config, "results/example", reps=50, figures=False)
        >>> sorted({row["estimator"] for row in results.summary})
        ['AH', 'MLE']
    """
    _check_arguments(config, out, scheduler, progress)
    study = load_study(config, reps, seed, plugins=as_list(plugins), remote=scheduler is not None)
    part, goals = read_shard(shard), read_goals(until)
    check_goals(study, goals, part)
    jobs = None if jobs is None else JOBS.read("jobs", jobs)
    folder = Path("results", folder_name(study.name))
    if part:  # shards run side by side, so each needs a folder of its own
        number, count = part
        folder = Path("results", folder_name(f"{study.name}-shard-{number}-of-{count}"))
        figures = bool(figures)
    folder = folder if out is None else Path(expand_home(out))
    with store.locked(folder):
        check_room(folder, describe(study, part), figures)
        if goals:
            Outputs.read(folder).check_free([table_file(PRECISION_TABLE)])
        results = run_study(
            study,
            folder,
            jobs=jobs,
            fresh=fresh,
            progress=progress,
            shard=part,
            scheduler=scheduler,
            until=goals,
        )
        write_report(results, figures)
    return results


@keeping_ledger()
def power(
    config: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    vary: str = "n",
    target: float = 0.8,
    between: Sequence[float] | None = None,
    adjusted: bool = False,
    jobs: int | None = None,
    reps: int | None = None,
    seed: int | None = None,
    scheduler: str | None = None,
    plugins: Iterable[str | Path | Callable[..., Any] | Estimator] = (),
    fresh: bool = False,
    figures: bool | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> PowerSearch:
    """Find the n, T or parameter at which each test has a given power, as `mcsim power` does.

    Args:
        config: A study as `run` takes it, whose design has a false `null`.
        out: The folder for the results; results/<name>-power-<key> by default.
        vary: "n", "T" or the name of a parameter. The search starts at the config's value.
        target: The rate of rejection to reach.
        between: The lowest and the highest value to try.
        adjusted: Search for size-adjusted power, instead of the tests' own.
        jobs: Worker processes; all cores by default.
        reps: Replications at each value, instead of the config's.
        seed: A seed, instead of the config's.
        scheduler: The address of a Dask scheduler to run on.
        plugins: Your own functions, families and estimators, or files of them.
        fresh: Discard the stored results instead of carrying on from them.
        figures: Whether to draw the power curves, instead of the config's choice.
        progress: Called with the work done and the work that is expected in all.

    Returns:
        An answer for each design, tested parameter, estimator and test, and the study behind them.

    Raises:
        InputError: If the config or an argument is wrong, or no null is false.

    Example:
        >>> import hospido_mc
        >>> config = {"design": {"n": 30, "T": 8, "null": {"d": 0}}, "estimators": "FV"}
        >>> search = hospido_mc.power(config, "results/search", reps=50, figures=False)
        >>> answer = search.answers[0]
        >>> answer["conf_low"] <= answer["value"] <= answer["conf_high"]
        True
    """
    _check_arguments(config, out, scheduler, progress)
    jobs = None if jobs is None else JOBS.read("jobs", jobs)
    loaded, remote = load_plugins(as_list(plugins)), scheduler is not None
    study = load_study(config, reps, seed, plugins=loaded.values(), remote=remote)
    beside = Path() if isinstance(config, Mapping) else find_config(config).parent
    search = Search(study, Request(vary, target, between, adjusted), loaded, beside, remote)
    folder = Path("results", folder_name(search.name)) if out is None else Path(expand_home(out))
    with store.locked(folder):
        check_room(folder, search({}).manifest, figures)
        Outputs.read(folder).check_free([POWER_ANSWERS, table_file(POWER_TABLE)])
        results = run_rounds(
            search, folder, jobs=jobs, fresh=fresh, progress=progress, scheduler=scheduler
        )
        write_report(results, figures)
    return PowerSearch(results.manifest["power"]["answers"], results)


def _check_arguments(config: Any, out: Any, scheduler: Any, progress: Any) -> None:
    if not isinstance(config, Mapping):
        check_path("config", config)
    if out is not None:
        check_path("out", out)
    if scheduler is not None:
        check_text("scheduler", scheduler)
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of the work done and the work in all.")
