"""The commands that help to write a config."""

from pathlib import Path

import click

from hospido_mc.cli import shared
from hospido_mc.errors import InputError


@click.command()
@click.argument("file", type=shared.FILE, default="study.yaml")
@click.option(
    "--from", "source", default="starter", metavar="NAME", help="Copy this bundled config."
)
@shared.force
def init(file: Path, source: str, force: bool) -> None:
    """Write a commented starter config.  [default FILE: study.yaml]"""
    import re

    from hospido_mc.errors import canonical
    from hospido_mc.io.ledger import note_input
    from hospido_mc.io.writers import write_text
    from hospido_mc.study.config.study import bundled_configs

    bundled = bundled_configs()
    original = bundled[canonical(source, bundled, "bundled config")]
    note_input(original)
    shared.check_free(file, force, also_prints=False)
    text = original.read_text(encoding="utf-8")
    # Without a name the study takes the file's, so it will not share the original's folder.
    write_text(file, re.sub(r"(?m)^name: .*\n", "", text))
    name = file if re.fullmatch(r"[\w./:-]+", file.as_posix()) else f'"{file}"'
    click.echo(f"Wrote {file}. Edit it, then:\n  mcsim check {name}\n  mcsim run {name}", err=True)


@click.command()
@click.argument("config", type=shared.INPUT)
@shared.plugins
def check(config: str, plugins: tuple[str, ...]) -> None:
    """Validate a config and print its grid."""
    from hospido_mc.report.formats import as_text
    from hospido_mc.report.listings import grid_table
    from hospido_mc.study.config.study import load_study

    click.echo(as_text(grid_table(load_study(config, plugins=plugins))), nl=False)


@click.command("list")
@shared.plugins
def list_all(plugins: tuple[str, ...]) -> None:
    """Show the families, estimators and bundled configs."""
    from hospido_mc.report.catalogue import catalogue
    from hospido_mc.report.formats import as_text

    click.echo("\n".join(map(as_text, catalogue(plugins))), nl=False)


@click.command()
@click.argument("config", metavar="CONFIG|DIR", type=shared.INPUT)
@shared.out_file
@click.option("--all", "every", is_flag=True, help="Write every replication of every design.")
@click.option(
    "--design",
    "designs",
    type=int,
    multiple=True,
    metavar="D",
    help="The design's number in the grid. With --all, repeat for several.  [default: 1, or all]",
)
@shared.replication
@click.option("--reps", metavar="R", help="With --all, replications instead of the study's.")
@shared.seed
@shared.plugins
@shared.force
def simulate(
    config: str,
    out: Path | None,
    every: bool,
    designs: tuple[int, ...],
    replication: int,
    reps: int | None,
    seed: int | None,
    plugins: tuple[str, ...],
    force: bool,
) -> None:
    """Write one of a study's data sets as CSV, or all of them."""
    from hospido_mc.study.exchange.all_data import AllData
    from hospido_mc.study.execution import replay

    if every:
        source = click.get_current_context().get_parameter_source("replication")
        if source is not click.core.ParameterSource.DEFAULT:
            raise InputError("--all writes every replication, so leave out --replication.")
        all_data = AllData.of(config, designs=designs, reps=reps, seed=seed, plugins=plugins)
        shared.check_free(out, force, also_prints=False)
        shared.emit_csv(out, all_data.header(), all_data.rows())
        click.echo("\n".join(all_data.models()), err=True)
        return
    if reps is not None:
        raise InputError("--reps goes with --all. Choose one data set with --replication.")
    study, _ = replay.open_source(config, seed, plugins)
    shared.check_free(out, force, also_prints=False)
    case = replay.choose_case(study, designs[-1] if designs else 1)
    data = replay.data_set(study, case, replication)
    shared.emit_csv(out, list(data), zip(*data.values(), strict=True))
    click.echo(f"Model: {case.design.model}  ({case.design.fitted.name})", err=True)
    if flags := [f'--{key} "{text}"' for key, text in case.design.sampling_keys.items()]:
        click.echo(f"Fit it with: {' '.join(flags)}", err=True)


COMMANDS = (init, check, list_all, simulate)
