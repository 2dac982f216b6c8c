"""The command that runs a study on a user's own panel."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hospido_mc.cli import shared
from hospido_mc.cli.fits import model_options, split_options

if TYPE_CHECKING:
    from hospido_mc.calibration.study import Calibration
    from hospido_mc.plugins.loading import Plugin
    from hospido_mc.study.config.study import Study
    from hospido_mc.study.storage.results import Results

WIDTH = 100


@click.command()
@model_options
@shared.list_option(
    "--estimator",
    metavar="NAMES",
    help="The estimators to study.  [default: the truth's, the MLE, an analytical correction and "
    "the half-panel jackknife]",
)
@click.option(
    "--truth",
    metavar="NAME",
    help="Whose fit is the truth.  [default: the least biased estimator that applies]",
)
@click.option(
    "--true-effects",
    type=click.Choice(["drawn", "fitted"], case_sensitive=False),
    default="drawn",
    show_default=True,
    help="The units': drawn from their posterior, or the noisier fitted ones.",
)
@click.option(
    "--reps",
    type=int,
    metavar="R",
    help="Replications.  [default: 500, or down to 50 to end in about 5 minutes]",
)
@click.option("--out", type=shared.FOLDER, help="Folder.  [default: results/FILE-calibrated]")
@click.option("--fresh", is_flag=True, help="Discard what the folder holds and start again.")
@shared.figures
def calibrate(
    file: str,
    formula: str,
    pairs: tuple[str, ...],
    bandwidth: str | None,
    estimator: str | None,
    truth: str | None,
    true_effects: str,
    reps: int | None,
    out: Path | None,
    fresh: bool,
    figures: bool | None,
    **settings: Any,
) -> None:
    """Ask how the estimators behave on a panel like yours.

    Fits FORMULA to FILE, then runs a study on the file's own regressors and missing periods
    with that fit as the truth, and recommends an estimator. It writes an ordinary config, which
    you can edit and run.
    """
    from hospido_mc.calibration.study import Choices, check_own_files, usual_estimators
    from hospido_mc.calibration.study import calibrate as describe_study
    from hospido_mc.calibration.truth import possible_truths
    from hospido_mc.fitting.request import estimator_names, read_request
    from hospido_mc.plugins.loading import load_plugins
    from hospido_mc.study.storage.lock import locked

    usual, plugins = usual_estimators(formula), load_plugins(settings["plugins"])
    choices = Choices(
        truth=None if truth is None else estimator_names([truth], plugins)[0],
        studied=None if estimator is None else estimator_names(estimator, plugins),
        replications=reps,
        draw_effects=true_effects == "drawn",
    )
    truths = [choices.truth] if choices.truth else possible_truths()
    request = read_request(
        formula,
        time=settings["time"],
        family=settings["family"],
        equation=settings["equation"],
        estimator=[*truths, *(choices.studied or usual)],
        plugins=plugins.values(),
        reading={name: settings[name] for name in ("encoding", "decimal", "sheet", "missing")},
        sampling={name: settings[name] for name in ("subset", "weights", "cluster")},
        settings={name: settings[name] for name in ("vcov", "seed", "jobs")},
        options=split_options(pairs, bandwidth, settings),
    )
    folder = out or Path("results", f"{Path(file).name.partition('.')[0]}-calibrated")
    check_own_files(folder, Path(file))  # before the fit, which may take long
    calibration = describe_study(request, file, choices, usual)
    for note in calibration.notes:
        click.echo(note, err=True)
    with locked(folder):
        check_own_files(folder, Path(file))
        study = _install(calibration, folder, plugins.values(), fresh=fresh, figures=figures)
        rejection = calibration.why_rejected(study.cases[0].design, study.streams)
        if rejection:  # before the study too, which may take minutes
            click.echo(f"Warning: The data reject this model: {rejection}", err=True)
        results = _run(study, folder, jobs=settings["jobs"], figures=figures)
    shared.show_results(folder)
    _conclude(calibration, results, rejection)


def _conclude(calibration: "Calibration", results: "Results", rejection: str | None) -> None:
    from hospido_mc.calibration.recommendation import about_truth, recommend

    click.echo(f"\nThe truth was {calibration.truth}'s fit.")
    for warning in about_truth(results.summary, calibration.truth):
        click.echo(textwrap.fill(f"Warning: {warning}", WIDTH))
    if rejection:
        refusal = "There is no recommendation, since the study describes a model that your data"
        click.echo(textwrap.fill(f"{refusal} reject: {rejection}", WIDTH))
        return
    for line in recommend(results.summary, calibration.eligible):
        click.echo(textwrap.fill(line, WIDTH, subsequent_indent="      "))


def _install(
    calibration: "Calibration",
    folder: Path,
    plugins: Iterable["Plugin"],
    *,
    fresh: bool,
    figures: bool | None,
) -> "Study":
    """Write the study's files, once it is certain that it can run in the folder.

    Stored results are replayed from those files, so they must never outlive them.
    """
    import tempfile

    from hospido_mc.calibration.design import DATA_FILE
    from hospido_mc.io.writers import write_text
    from hospido_mc.report.write import check_room
    from hospido_mc.study.config.data_file import FileVariables
    from hospido_mc.study.config.study import load_study
    from hospido_mc.study.storage import store
    from hospido_mc.study.storage.folder import check_folder, take_over
    from hospido_mc.study.storage.manifest import describe

    if not fresh:
        calibration.check_same(folder)
    with tempfile.TemporaryDirectory(
        prefix=".calibrate-", dir=folder, ignore_cleanup_errors=True
    ) as trial:
        write_text(Path(trial, DATA_FILE), calibration.table)
        study = load_study(calibration.keys, plugins=plugins, folder=Path(trial))
        manifest = describe(study, None)
    check_room(folder, manifest, figures)
    pieces = [] if fresh else list(filter(None, map(store.read_piece, store.piece_paths(folder))))
    check_folder(folder, manifest, pieces, fresh=fresh)
    if fresh:
        take_over(folder, manifest, pieces, fresh=True)
    calibration.write(folder, fresh=fresh)
    data = study.cases[0].design.data
    assert isinstance(data, FileVariables)
    data.path = (folder / DATA_FILE).resolve()
    return study


def _run(study: "Study", folder: Path, *, jobs: int | None, figures: bool | None) -> "Results":
    from hospido_mc.cli.progress import progress_bar
    from hospido_mc.report.write import write_report
    from hospido_mc.study.execution.runner import run_study

    with progress_bar() as progress:
        results = run_study(study, folder, jobs=jobs, progress=progress)
        write_report(results, figures)
    return results


COMMANDS = (calibrate,)
