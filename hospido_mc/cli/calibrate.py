"""The command that runs a study on a user's own panel."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hospido_mc.cli import shared
from hospido_mc.cli.fits import model_options, split_options

if TYPE_CHECKING:
    from hospido_mc.fitting.calibrate import Calibration
    from hospido_mc.study.config.study import Study


@click.command()
@model_options
@click.option(
    "--estimator",
    metavar="NAMES",
    help="To study.  [default: MLE,AH,DJ; with further effects, AH-concentrated for AH]",
)
@click.option(
    "--truth", metavar="NAME", help="Whose fit is the truth.  [default: AH, or AH-concentrated]"
)
@click.option("--reps", default=500, show_default=True, metavar="R", help="Replications.")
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
    reps: int,
    out: Path | None,
    fresh: bool,
    figures: bool | None,
    **settings: Any,
) -> None:
    """Ask how the estimators behave on a panel like yours.

    Fits FORMULA to FILE, then runs a study on the file's own regressors and missing periods
    with that fit as the truth. It writes an ordinary config, which you can edit and run.
    """
    from hospido_mc.fitting.calibrate import calibrate as describe_study
    from hospido_mc.fitting.calibrate import check_own_files, default_correction, without_if_refused
    from hospido_mc.fitting.request import estimator_names, read_request
    from hospido_mc.study.storage.lock import locked

    correction = default_correction(formula)
    studied = estimator_names(["MLE", correction, "DJ"] if estimator is None else estimator)
    request = read_request(
        formula,
        time=settings["time"],
        family=settings["family"],
        equation=settings["equation"],
        estimator=[correction if truth is None else truth, *studied],
        reading={name: settings[name] for name in ("encoding", "decimal", "sheet", "missing")},
        sampling={name: settings[name] for name in ("subset", "weights", "cluster")},
        settings={name: settings[name] for name in ("vcov", "seed", "jobs")},
        options=split_options(pairs, bandwidth, settings),
    )
    folder = out or Path("results", f"{Path(file).name.partition('.')[0]}-calibrated")
    check_own_files(folder, Path(file))  # before the fit, which may take long
    if estimator is None:
        request = without_if_refused(request, file, "DJ")
        studied = [name for name in studied if name in request.estimators]
    calibration = describe_study(request, file, studied=studied, reps=reps)
    with locked(folder):
        check_own_files(folder, Path(file))
        study = _install(calibration, folder, fresh=fresh, figures=figures)
        _run(study, folder, jobs=settings["jobs"], figures=figures)
    shared.show_results(folder)


def _install(
    calibration: "Calibration", folder: Path, *, fresh: bool, figures: bool | None
) -> "Study":
    """Write the study's files, once it is certain that it can run in the folder.

    Stored results are replayed from those files, so they must never outlive them.
    """
    import tempfile

    from hospido_mc.fitting.calibrated_design import DATA_FILE
    from hospido_mc.io.writers import write_text
    from hospido_mc.report.write import check_room
    from hospido_mc.study.config.data_file import FileVariables
    from hospido_mc.study.config.study import load_study
    from hospido_mc.study.storage import store
    from hospido_mc.study.storage.folder import check_folder, take_over
    from hospido_mc.study.storage.manifest import describe

    if not fresh:
        calibration.check_same(folder)
    with tempfile.TemporaryDirectory(prefix=".calibrate-", dir=folder) as trial:
        write_text(Path(trial, DATA_FILE), calibration.table)
        study = load_study(calibration.keys, folder=Path(trial))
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


def _run(study: "Study", folder: Path, *, jobs: int | None, figures: bool | None) -> None:
    from hospido_mc.cli.progress import progress_bar
    from hospido_mc.report.write import write_report
    from hospido_mc.study.execution.runner import run_study

    with progress_bar() as progress:
        write_report(run_study(study, folder, jobs=jobs, progress=progress), figures)


COMMANDS = (calibrate,)
