"""The command that searches a design for a given power."""

from typing import Any

import click

from hospido_mc.cli import shared
from hospido_mc.kernels.collector import collector_paused


@click.command()
@click.argument("config", type=shared.INPUT)
@click.option("--vary", default="n", show_default=True, metavar="KEY", help="n, T or a parameter.")
@click.option("--target", default="0.8", show_default=True, metavar="P", help="The power wanted.")
@click.option(
    "--between",
    nargs=2,
    metavar="LOW HIGH",
    help="The search's limits.  [default: 5 10000 for n, and 2 100 for T]",
)
@click.option("--adjusted", is_flag=True, help="Search for size-adjusted power.")
@click.option(
    "--out", type=shared.FOLDER, help="Folder for the results.  [default: results/NAME-power-KEY]"
)
@shared.jobs
@click.option("--reps", metavar="R", help="Replications at each value, instead of the config's.")
@shared.seed
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@shared.plugins
@click.option("--fresh", is_flag=True, help="Discard the folder's stored results and recompute.")
@shared.figures
def power(config: str, **options: Any) -> None:
    """Find the n, T or parameter at which a test has a given power.

    CONFIG is a study whose design has a false null, as in `null: {x: 0}`. There is an answer for
    each design, tested parameter and estimator. The designs that are tried are stored as a study,
    so the same command carries on after an interruption.
    """
    with collector_paused():
        from hospido_mc import api
        from hospido_mc.cli.progress import progress_bar

    with progress_bar() as progress:
        search = api.power(config, progress=progress, **options)
    click.echo(str(search), nl=False)
    click.echo(f"Results are in {search.results.folder}; open report.html there.", err=True)


COMMANDS = (power,)
