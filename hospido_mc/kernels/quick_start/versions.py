"""The library versions on which the quick start has been tested, and those that are installed."""

import importlib.util
import sys
from pathlib import Path

import llvmlite
import numpy as np

# Each row has numba, llvmlite, NumPy and Python. To add one, list it here and run `make test`.
TESTED = {
    ("0.68.1", "0.50.0", "2.4", "3.11"),
    ("0.68.1", "0.50.0", "2.5", "3.12"),
    ("0.68.1", "0.50.0", "2.5", "3.13"),
    ("0.68.1", "0.50.0", "2.5", "3.14"),
}


def installed() -> tuple[str, ...]:
    """Return the installed versions as a row of `TESTED`, without importing numba."""
    numba = importlib.util.find_spec("numba")
    site = Path(numba.origin if numba and numba.origin else "").parent.parent
    releases = [record.stem.removeprefix("numba-") for record in site.glob("numba-*.dist-info")]
    numpy = ".".join(np.__version__.split(".")[:2])
    python = "{}.{}".format(*sys.version_info) + ("t" if "free-threading" in sys.version else "")
    return *releases, llvmlite.__version__, numpy, python
