"""What tells one installation's numbers from another's."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

from hospido_mc.core.digests import digest

STREAMS = "streams-"


@cache
def streams_fingerprint() -> str:
    """Changes when numpy's random streams do."""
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
    """Differs whenever two installations could give different numbers, and often when they do not.

    It covers the package's source, the numerical libraries' versions and the random streams.
    Stored results go by revisions instead, so that an upgrade recomputes only what changed.
    """
    package, content = Path(__file__).resolve().parents[2], hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        if not name.startswith(("cli/", "report/")):
            content.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    libraries = [metadata.version(name) for name in ("numpy", "scipy", "numba")]
    return digest([content.hexdigest(), libraries, streams_fingerprint()])
