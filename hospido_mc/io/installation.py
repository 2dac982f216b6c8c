"""Fingerprints that tell whether two installations would give the same numbers."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

from hospido_mc.core.digests import digest

STREAMS = "streams-"


@cache
def streams_fingerprint() -> str:
    """Return a checksum that changes whenever NumPy's random numbers do."""
    rng = np.random.default_rng(0)
    probe = [
        rng.standard_normal(3),
        rng.random(3),
        rng.standard_exponential(3),
        rng.logistic(size=3),
    ]
    return STREAMS + digest(np.round(probe, 9).tolist())


@cache
def code_fingerprint() -> str:
    """Return a checksum of the source and libraries, which differs if the numbers could.

    It covers the package's source, the numerical libraries' versions and the random streams.
    Stored results go by revisions instead, so that an upgrade recomputes only what changed.
    """
    package, content = Path(__file__).resolve().parents[1], hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        if not name.startswith(("cli/", "report/")):
            content.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    libraries = [metadata.version(name) for name in ("numpy", "scipy", "numba")]
    return digest([content.hexdigest(), libraries, streams_fingerprint()])
