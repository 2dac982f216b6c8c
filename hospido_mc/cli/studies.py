"""The commands that run studies and work on their results."""

import itertools
from pathlib import Path
from typing import Any

import click

from hospido_mc.cli import shared
from hospido_mc.cli.shared import FOLDER
from hospido_mc.kernels.collector import collector_paused


@click.command()
@click.argument("config", type=shared.INPUT)
@click.option("--out", type=FOLDER, help="Folder for the results.  [default: results/NAME]")
@shared.jobs
@click.option("--reps", metavar="R", help="Replications, instead of the config's.")
@click.option(
    "--until",
    multiple=True,
    metavar="STATISTIC=ERROR",
    help="Stop each design once this Monte Carlo error is reached, as in bias=0.002. The "
    "config's replications, or --reps, are then the most. Repeat for several.",
)
@shared.seed
@click.option("--shard", metavar="I/N", help="Run the I-th of N shares of the replications.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@shared.plugins
@click.option("--fresh", is_flag=True, help="Discard the folder's stored results and recompute.")
@shared.figures
def run(config: str, **options: Any) -> None:
    """Run a study and write its tables and figures.

    CONFIG is a YAML file or the name of a bundled config, such as smoke or hospido-2011.
    Results are stored as they finish, and the same command carries on after an interruption.
    """
    with collector_paused():
        from hospido_mc import api
        from hospido_mc.cli.progress import progress_bar

    with progress_bar() as progress:
        results = api.run(config, progress=progress, **options)
    shared.show_results(results.folder)


@click.command()
@click.argument("source", metavar="DIR|CONFIG", type=shared.INPUT)
@click.option("--config", type=shared.INPUT, help="Apply this config's layout to DIR.")
@click.option("--out", type=FOLDER, help="The folder of CONFIG's results.  [default: results/NAME]")
@shared.plugins
@shared.figures
def report(source: str, config: str | None, out: Path | None, **options: Any) -> None:
    """Rewrite tables and figures from stored results.

    After you edit the 'report' section of a config, give that config, alone or with --config.
    No fit is computed.
    """
    from hospido_mc.report.rewrite import rewrite_report
    from hospido_mc.study.config.study import bundled_configs

    path = Path(source)
    looks_like_config = path.suffix in (".yaml", ".yml") or source.lower() in bundled_configs()
    is_config = path.is_file() or (looks_like_config and not path.is_dir())
    if (config if is_config else out) is not None:
        raise click.UsageError("give either DIR with --config, or CONFIG with --out.")
    if is_config:
        results = rewrite_report(out, source, **options)
    else:
        results = rewrite_report(source, config, **options)
    shared.show_results(results.folder)
    if not is_config and config is None:
        click.echo("This is the stored layout. Add --config FILE to apply an edited one.", err=True)


@click.command()
@click.argument(
    "folders",
    metavar="DIR...",
    type=FOLDER,
    nargs=-1,
    required=True,
    callback=shared.matching_folders,
)
@click.option("--out", type=FOLDER, required=True, help="Folder for the whole study.")
@shared.figures
def merge(folders: tuple[Path, ...], out: Path, figures: bool | None) -> None:
    """Join the folders of a study's shards."""
    from hospido_mc.report.write import check_room, write_report
    from hospido_mc.study.storage import store
    from hospido_mc.study.storage.merge import merge_folders, merged_manifest

    manifest = merged_manifest(folders)
    with store.locked(out):
        check_room(out, manifest, figures)
        write_report(merge_folders(folders, out), figures)
    shared.show_results(out)


@click.command()
@click.argument("folder", metavar="DIR", type=FOLDER)
@shared.out_file
@shared.force
def export(folder: Path, out: Path | None, force: bool) -> None:
    """Write every replication's estimates as tidy CSV."""
    from hospido_mc.study.storage.results import load_results

    shared.check_free(out, force, also_prints=False)
    rows = load_results(folder).replications()
    first = next(rows)
    shared.emit_csv(out, list(first), (row.values() for row in itertools.chain([first], rows)))


@click.command()
@click.argument("source", metavar="DIR|CONFIG", type=shared.INPUT)
@shared.design
@shared.replication
@click.option("--save", type=shared.FILE, help="Also write the replication's data set as CSV.")
@shared.seed
@shared.plugins
@shared.force
def replay(
    source: str,
    design: int,
    replication: int,
    save: Path | None,
    seed: int | None,
    plugins: tuple[str, ...],
    force: bool,
) -> None:
    """Rerun one replication exactly.

    Given a folder of results, also check the estimates against the stored ones.
    """
    from hospido_mc.report.formats import as_text
    from hospido_mc.report.listings import replay_table
    from hospido_mc.study.config.study import with_true_margins
    from hospido_mc.study.execution import replay as again

    study, results = again.open_source(source, seed, plugins)
    shared.check_free(save, force)
    case = with_true_margins(study, again.choose_case(study, design))
    draws = again.refit(study, case, replication)
    click.echo(as_text(replay_table(case, design, draws)), nl=False)
    if save:
        data = again.data_set(study, case, replication)
        shared.emit_csv(save, list(data), zip(*data.values(), strict=True))
    if results and seed is None:
        for sentence in again.compare_with_stored(results, design, case, draws):
            click.echo(sentence, err=True)


COMMANDS = (run, report, merge, export, replay)
