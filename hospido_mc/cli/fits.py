"""The command that fits a user's own panel, and the flags that describe a model of one."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hospido_mc.cli import shared
from hospido_mc.errors import InputError
from hospido_mc.kernels.collector import collector_paused

if TYPE_CHECKING:
    from hospido_mc.fitting.fits import Fits

_MODEL = (
    click.argument("file", type=shared.INPUT),
    click.argument("formula"),
    click.option("--time", metavar="COLUMN", help="The column of periods."),
    click.option(
        "--family", default="probit", show_default=True, metavar="NAME", help="The outcome model."
    ),
    shared.single_option(
        "--equation", metavar="FORMULA", help='A second one, such as "s ~ x + z".'
    ),
    shared.single_option("--weights", metavar="COLUMN", help="Row weights."),
    shared.single_option(
        "--subset", metavar="CONDITION", help='The rows to fit, as in "year >= 1990".'
    ),
    shared.list_option(
        "--cluster", metavar="A[,B]", help="One or two columns to cluster standard errors by."
    ),
    click.option("--bandwidth", metavar="M", help="Lags in an analytical correction's bias term."),
    click.option(
        "--option",
        "pairs",
        multiple=True,
        metavar="KEY=VALUE",
        help="An option of the family or of an estimator; `mcsim list` shows them.",
    ),
    click.option(
        "--vcov",
        metavar="KIND",
        help="Standard errors: observed, expected, hetero, cluster or jackknife.",
    ),
    click.option("--encoding", metavar="NAME", help="Of the file's text, such as cp1251."),
    click.option("--decimal", metavar="MARK", help="The file's decimal mark, if it does not show."),
    click.option("--sheet", metavar="NAME", help="The sheet or R object, if several fit."),
    click.option(
        "--missing",
        multiple=True,
        metavar="TEXT",
        help="A further code for a missing value, such as -9. Repeat for several.",
    ),
    click.option(
        "--seed", type=int, default=0, metavar="S", help="For anything that is simulated."
    ),
    shared.plugins,
    shared.jobs,
)


def model_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the arguments and flags that describe a model of a file."""
    for option in reversed(_MODEL):
        command = option(command)
    return command


def split_options(pairs: tuple[str, ...], bandwidth: str | None, taken: Any) -> dict[str, Any]:
    """Read the options that are given as KEY=VALUE. A key in `taken` has a flag of its own."""
    options = {} if bandwidth is None else {"bandwidth": bandwidth}
    for key, equals, value in (pair.partition("=") for pair in pairs):
        if key.strip() == "weights":  # the flag of that name is for the rows
            key = "kernel"
        if not equals or key in options or key in (*taken, "formula", "data", "estimator"):
            raise InputError(f"--option {key}: write KEY=VALUE, once for each key in `mcsim list`.")
        options[key.strip()] = value
    return options


@click.command()
@model_options
@shared.list_option(
    "--estimator", default=["MLE"], show_default=True, metavar="NAMES", help="Names, with commas."
)
@click.option("--bootstrap", default=0, metavar="B", help="Standard errors from B resamples.")
@click.option("--level", default=0.95, show_default=True, help="Of the confidence intervals.")
@click.option(
    "--solver", default="ENR", show_default=True, metavar="NAME", help="ENR, NR, BHHH or zigzag."
)
@click.option("--max-iterations", type=int, metavar="N", help="Instead of the solver's limit.")
@click.option("--margins", is_flag=True, help="Also report each variable's average effect.")
@click.option("--partial-effects", is_flag=True, help="And each column's, moved on its own.")
@click.option(
    "--test",
    "tests",
    multiple=True,
    metavar="HYPOTHESIS",
    help='A Wald test, as in "x = w" or "x, w". Repeat for several.',
)
@click.option("--hausman", is_flag=True, help="Test fixed against random effects.")
@click.option(
    "--plot", type=shared.FILE, help="Draw the coefficients, or the margins, in this image file."
)
@click.option("--unit-effects", type=shared.FILE, help="Write the units' effects to this CSV file.")
@click.option(
    "--predictions", type=shared.FILE, help="Write each row's prediction to this CSV file."
)
@click.option(
    "--prediction-std-errors", is_flag=True, help="Add standard errors to the predictions."
)
@click.option(
    "--format",
    "style",
    default="text",
    show_default=True,
    type=click.Choice(["text", "json", "csv", "md", "tex"], case_sensitive=False),
)
@shared.force
def fit(
    file: str,
    formula: str,
    pairs: tuple[str, ...],
    bandwidth: str | None,
    margins: bool,
    partial_effects: bool,
    tests: tuple[str, ...],
    hausman: bool,
    plot: Path | None,
    unit_effects: Path | None,
    predictions: Path | None,
    prediction_std_errors: bool,
    style: str,
    force: bool,
    **settings: Any,
) -> None:
    """Fit estimators to the panel in FILE.

    FILE is CSV, TSV, Stata, Excel, Parquet, Feather, SPSS, SAS or R data. In a FORMULA such as
    "y ~ x + log(w) + lag(y) | unit[d] + year", `| unit` gives each unit an intercept, `[d]` a
    slope, and `+ year` each year an effect.
    """
    with collector_paused():
        from hospido_mc.fitting.fit import fit as fit_panel
        from hospido_mc.report.plot_files import plot_format

    if prediction_std_errors and not predictions:
        raise InputError("--prediction-std-errors needs --predictions FILE.")
    files = [path for path in (unit_effects, predictions, plot) if path]
    for path in files:
        shared.check_free(path, force)
    if plot:
        plot_format(plot)
    with _progress():
        fits = fit_panel(formula, file, **settings, **split_options(pairs, bandwidth, settings))
        text = fits.format(style, partial_effects, margins=margins, tests=tests, hausman=hausman)
    click.echo(text, nl=False, color=True)
    _write_further(fits, partial_effects, unit_effects, predictions, prediction_std_errors)
    if plot:
        fits.plot(plot, margins=margins)
    if any(each.failure for each in fits.values()):
        raise SystemExit(1)


def _progress() -> AbstractContextManager[None]:
    """Show a fit's progress, if standard error is a terminal."""
    if not sys.stderr.isatty():
        return nullcontext()
    from hospido_mc.cli.progress import fit_progress

    return fit_progress()


def _write_further(
    fits: "Fits",
    partial_effects: bool,
    unit_effects: Path | None,
    predictions: Path | None,
    errors: bool,
) -> None:
    """Write the files that were asked for, and say which estimators have nothing for them."""
    without = [
        name
        for name, each in fits.items()
        if not each.failure
        and (
            ((partial_effects or predictions) and not each.has_effects)
            or (unit_effects and not each.has_unit_effects)
        )
    ]
    if without:
        click.echo(f"Warning: no unit effects or predictions for {', '.join(without)}.", err=True)
    if unit_effects:
        rows = [
            (name, *row)
            for name, each in fits.items()
            if each.has_unit_effects
            for row in each.unit_effects().itertuples(index=False)
        ]
        header = ["estimator", "unit", "effect", "estimate", "std_error"]
        shared.emit_csv(unit_effects, header, rows)
    if predictions:
        rows = [
            (name, position + 1, *values)
            for name, each in fits.items()
            if each.has_effects
            for position, *values in each.predict(std_errors=errors).itertuples()
        ]
        further = ["index_std_error", "mean_std_error"] if errors else []
        shared.emit_csv(predictions, ["estimator", "row", "index", "mean", *further], rows)


COMMANDS = (fit,)
