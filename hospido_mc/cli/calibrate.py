"""The command that runs a study on a user's own panel."""

from pathlib import Path
from typing import Any

import click

from hospido_mc.cli import shared
from hospido_mc.cli.fits import model_options, split_options


@click.command()
@model_options
@click.option(
    "--estimator", default="MLE,AH,DJ", show_default=True, metavar="NAMES", help="To study."
)
@click.option(
    "--truth", default="AH", show_default=True, metavar="NAME", help="Whose fit is the truth."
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
    estimator: str,
    truth: str,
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
    from hospido_mc import api
    from hospido_mc.cli.progress import progress_bar
    from hospido_mc.fitting.calibrate import calibrate as write_study
    from hospido_mc.fitting.request import estimator_names, read_request

    studied = estimator_names(estimator)
    request = read_request(
        formula,
        time=settings["time"],
        family=settings["family"],
        estimator=[truth, *studied],
        reading={name: settings[name] for name in ("encoding", "decimal", "sheet", "missing")},
        sampling={name: settings[name] for name in ("subset", "weights", "cluster")},
        settings={name: settings[name] for name in ("vcov", "seed", "jobs")},
        options=split_options(pairs, bandwidth, settings),
    )
    folder = out or Path("results", f"{Path(file).name.partition('.')[0]}-calibrated")
    config = write_study(request, file, studied=studied, folder=folder, reps=reps, force=fresh)
    with progress_bar() as progress:
        api.run(
            config,
            folder,
            jobs=settings["jobs"],
            fresh=fresh,
            figures=figures,
            progress=progress,
        )
    shared.show_results(folder)


COMMANDS = (calibrate,)
