"""The command that brings back estimates that were made in another program."""

from pathlib import Path
from typing import Any

import click

from hospido_mc.cli import shared


@click.command("import")
@click.argument("folder", metavar="DIR", type=shared.FOLDER)
@click.argument("file", type=shared.INPUT, required=False)
@click.option("--label", required=True, metavar="NAME", help="The estimator's name in the tables.")
@click.option(
    "--design",
    type=int,
    multiple=True,
    metavar="D",
    help="A design that the estimates are for. Repeat for several.  [default: all]",
)
@click.option("--force", is_flag=True, help="Replace the estimates that have this label.")
@click.option("--remove", is_flag=True, help="Delete the estimates that have this label.")
@shared.figures
@click.option("--encoding", metavar="NAME", help="The encoding of the file's text.")
@click.option("--decimal", metavar="MARK", help="The file's decimal mark, if it does not show.")
@click.option("--sheet", metavar="NAME", help="The sheet or R object, if several fit.")
@click.option(
    "--missing", multiple=True, metavar="TEXT", help="A further code for a missing value."
)
def import_command(folder: Path, file: str | None, **options: Any) -> None:
    """Add estimates made in another program to a study.

    FILE has the columns design, replication, term and estimate, and optionally std_error and
    data_id. `mcsim simulate DIR --all` writes the data to make the estimates from.
    """
    from hospido_mc.exchange import import_estimates

    shared.show_results(import_estimates(folder, file, **options).folder)


COMMANDS = (import_command,)
