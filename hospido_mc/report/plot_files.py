"""The formats of a plot's file. A command checks them before it fits, and without matplotlib."""

from pathlib import Path

from hospido_mc.errors import InputError

FORMATS = ("png", "pdf", "svg")


def plot_format(path: Path) -> str:
    """Return the format that a plot's file name ends with, and refuse any other ending."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        endings = ", ".join(f".{each}" for each in FORMATS)
        raise InputError(
            f"the name of a plot's file must end with one of {endings}, unlike {path}."
        )
    return kind
