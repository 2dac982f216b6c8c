"""The options and the output that several commands share."""

import glob
import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from hospido_mc.cli.streams import is_standard_output
from hospido_mc.errors import InputError
from hospido_mc.io.ledger import note_input, note_output
from hospido_mc.io.paths import expand_home


class _Path(click.Path):
    """A path that may start with ~, whether or not the shell expands that."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(expand_home(value), param, ctx)


class _Input(click.ParamType):
    """The name of something to read, as text. If it is a file, no output may replace it."""

    name = "file"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        name = expand_home(value)
        note_input(Path(name))
        return name


FOLDER = _Path(file_okay=False, path_type=Path)
FILE = _Path(dir_okay=False, path_type=Path)
INPUT = _Input()

plugins = click.option(
    "--plugin",
    "plugins",
    type=INPUT,
    multiple=True,
    metavar="FILE",
    help="A Python file of your own families, estimators or generators, or an R file of "
    "estimators. Repeat for several.",
)
seed = click.option("--seed", type=int, metavar="S", help="Seed, instead of the config's.")
jobs = click.option(
    "--jobs", type=int, metavar="N", help="Cores to use.  [default: all of the job's]"
)
figures = click.option(
    "--figures/--no-figures", default=None, help="Draw figures or not, whatever the config says."
)
design = click.option(
    "--design", default=1, show_default=True, metavar="D", help="The design's number in the grid."
)
replication = click.option(
    "--replication",
    type=click.IntRange(1, 10**7),
    default=1,
    show_default=True,
    metavar="R",
    help="The replication's number.",
)
out_file = click.option("--out", type=FILE, help="File to write.  [default: standard output]")
force = click.option("--force", is_flag=True, help="Overwrite a file that exists.")


def check_free(path: Path | None, force: bool, *, also_prints: bool = True) -> None:
    """Refuse an output file that would replace something.

    `force` allows any file but an input, another output or one of a result folder's own.
    If the command `also_prints` results, standard output is one of those other outputs.
    """
    if path is None:
        return
    from hospido_mc.study.storage.own_files import check_not_stored

    check_not_stored(path)
    note_output(path)
    if also_prints and is_standard_output(path):
        raise InputError(f"standard output already goes to {path}. Choose another name.")
    if os.path.isfile(path) and not force:
        raise InputError(f"{path} exists. Choose another name, or add --force to overwrite it.")


def emit_csv(path: Path | None, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write CSV to the file, or to standard output if there is none."""
    from hospido_mc.io.writers import csv_chunks, write_csv

    if path is not None:
        write_csv(path, header, rows)
        return
    for chunk in csv_chunks(header, rows):
        click.echo(chunk, nl=False, color=True)  # else click strips escape codes out of cells


def show_results(folder: Path) -> None:
    """Print a study's tables, and say where the rest is."""
    click.echo((folder / "tables.txt").read_text(encoding="utf-8"), nl=False)
    click.echo(f"Results are in {folder}; open report.html there.", err=True)


def matching_folders(
    context: click.Context, argument: click.Parameter, patterns: tuple[Path, ...]
) -> tuple[Path, ...]:
    """Expand the wildcards in names of folders, which the shells of Windows leave to us."""
    folders: list[Path] = []
    for pattern in patterns:
        matches = [] if os.path.exists(pattern) else sorted(glob.glob(str(pattern)))
        folders += [Path(match) for match in matches if os.path.isdir(match)] or [pattern]
    return tuple(folders)


def _joined(context: click.Context, flag: click.Parameter, values: tuple[str, ...]) -> str | None:
    """Join the repeats of a flag that takes names with commas between them."""
    return ",".join(values) if values else None


def _only_value(
    context: click.Context, flag: click.Parameter, values: tuple[str, ...]
) -> str | None:
    """Refuse a repeated flag, whose second value would otherwise replace the first in silence."""
    if len(values) > 1:
        raise click.BadParameter("give it once. Conditions are joined with &.", context, flag)
    return values[0] if values else None


list_option = partial(click.option, multiple=True, callback=_joined)
single_option = partial(click.option, multiple=True, callback=_only_value)
