"""The commands that make and verify replication packages."""

from pathlib import Path
from typing import Any

import click

from hospido_mc.cli import shared


@click.command()
@click.argument("folder", metavar="DIR", type=shared.FOLDER)
@click.option("--out", type=shared.FILE, required=True, help="The zip file to write.")
@click.option(
    "--config",
    type=shared.INPUT,
    help="The study's config.  [default: the file here, or near DIR, that matches the results]",
)
@shared.plugins
@click.option(
    "--include",
    type=shared.INPUT,
    multiple=True,
    help="A further file that a plugin opens. Repeat for several.",
)
@click.option("--with-data", is_flag=True, help="Include the data files that the designs read.")
@shared.force
def pack(folder: Path, out: Path, **options: Any) -> None:
    """Make a replication package of a study's results.

    It holds the config, plugins, published figures, software, pinned versions, results and a
    README. Data files may be confidential, so they are left out unless you ask.
    """
    from hospido_mc.replication import packing

    packing.pack(folder, out, **options)
    click.echo(f"Wrote {out}. `mcsim verify` recomputes it.", err=True)


@click.command()
@click.argument("source", metavar="FILE.zip|DIR", type=shared.INPUT)
@click.option("--sample", metavar="R", help="Recompute only R random replications of each design.")
@click.option(
    "--data",
    type=shared.INPUT,
    multiple=True,
    help="A data file that the study needs and the package lacks. Repeat for several.",
)
@click.option("--run-plugins", is_flag=True, help="Run the package's plugins. Read them first.")
@shared.plugins
@shared.jobs
def verify(source: str, **options: Any) -> None:
    """Recompute a replication package or a result folder, and compare.

    The exit status is 1 if anything but times and rounding differs. Nothing in it is changed.
    """
    from hospido_mc.cli.progress import progress_bar
    from hospido_mc.replication import verifying

    with progress_bar() as progress:
        found = verifying.verify(source, progress=progress, **options)
    click.echo(str(found))
    if not found:
        raise click.exceptions.Exit(1)


COMMANDS = (pack, verify)
