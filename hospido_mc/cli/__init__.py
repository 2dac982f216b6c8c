"""The command `mcsim`. Each subcommand imports what it needs only when it runs."""

import gc
import logging
import os
import signal
import sys
from typing import Any

import click

from hospido_mc.cli import calibrate, configs, fits, imports, packages, power, studies
from hospido_mc.cli.streams import set_up_streams
from hospido_mc.errors import InputError, McsimError
from hospido_mc.io.ledger import keeping_ledger


class _Terminated(KeyboardInterrupt):
    """The exception that SIGTERM raises, so that it stops a run as cleanly as Ctrl-C does."""


class _Commands(click.Group):
    """A group of commands that turns errors and interruptions into one line and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with keeping_ledger():
                return super().invoke(ctx)
        except McsimError as error:
            message = f"Error: {error}"
            status = 2 if isinstance(error, InputError) else 1
        except click.NoSuchOption as error:
            from hospido_mc.fitting.aliases import about_argument

            advice = about_argument(error.option_name, as_flag=True)
            if not advice or ctx.invoked_subcommand not in ("fit", "calibrate"):
                raise
            message, status = f"Error: there is no option {error.option_name}. {advice}", 2
        except MemoryError:
            message, status = "Error: out of memory. Use a smaller problem or fewer --jobs.", 1
        except KeyboardInterrupt as stop:
            message = "Stopped."
            # As shells report them: 128 plus the number of SIGTERM or SIGINT.
            status = 143 if isinstance(stop, _Terminated) else 130
            if ctx.invoked_subcommand in ("run", "power", "calibrate"):
                message += (
                    " What has finished is stored; the same command carries on (omit --fresh)."
                )
        click.echo(message, err=True)
        ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="hospido-mc")
def mcsim() -> None:
    """Monte Carlo studies and fits of nonlinear panel models with fixed effects.

    Start with `mcsim run smoke`.
    """


for _command in (
    *studies.COMMANDS,
    *imports.COMMANDS,
    *packages.COMMANDS,
    *power.COMMANDS,
    *configs.COMMANDS,
    *fits.COMMANDS,
    *calibrate.COMMANDS,
):
    mcsim.add_command(_command)


def _terminate(number: int, frame: object) -> None:
    raise _Terminated


def main() -> None:
    """Set up signals, streams and logging, and then run the command."""
    signal.signal(signal.SIGTERM, _terminate)
    # Parallel work is shared out by mcsim itself; idle BLAS threads would only compete with it.
    # The second is Apple's Accelerate, which cannot be limited once NumPy has loaded it.
    for setting in ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(setting, "1")
    set_up_streams()
    logger = logging.getLogger("hospido_mc")
    logger.addHandler(_StandardError())
    logger.setLevel(logging.INFO)
    try:
        # On Windows, click would treat every argument as a path, and turn a formula's %% into %.
        mcsim(windows_expand_args=False)
    except McsimError as error:  # from printing --help or --version, before any command runs
        sys.exit(f"Error: {error}")
    finally:
        gc.freeze()  # spares Python a search of all objects for garbage as it ends


class _StandardError(logging.Handler):
    """Standard error, looked up at each write, since a progress bar may have replaced it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)
