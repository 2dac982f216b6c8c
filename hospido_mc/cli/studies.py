"""The commands that run studies and report on them."""

from pathlib import Path

import click

FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command()
@click.argument("config")
@click.option("--out", type=FOLDER, help="Folder for the results.  [default: results/NAME]")
@click.option(
    "--jobs", type=click.IntRange(1, 1024), help="Worker processes.  [default: all cores]"
)
@click.option("--reps", metavar="R", help="Replications, instead of the config's.")
@click.option("--seed", metavar="S", help="Seed, instead of the config's.")
@click.option("--fresh", is_flag=True, help="Discard the folder's stored results and recompute.")
def run(
    config: str, out: Path | None, jobs: int | None, reps: int | None, seed: int | None, fresh: bool
) -> None:
    """Run a study and write its tables.

    CONFIG is a YAML file or the name of a bundled config, such as smoke or hospido-2011.
    """
    from hospido_mc.cli.progress import progress_bar
    from hospido_mc.report.write import write_report
    from hospido_mc.study import store
    from hospido_mc.study.config import load_study
    from hospido_mc.study.runner import run_study

    study = load_study(config, reps, seed)
    folder = out or Path("results", study.name)
    with store.locked(folder):
        with progress_bar() as progress:
            results = run_study(study, folder, jobs, fresh, progress)
        click.echo(write_report(results), nl=False)
    click.echo(f"Results are in {folder}", err=True)


COMMANDS = (run,)
