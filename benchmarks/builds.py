"""The builds of mcsim that are timed: this code and release 1.0.0, with and without AVX-512."""

import atexit
import compileall
import functools
import os
import platform
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
RELEASE_COMMIT = "bf28f5d"
SCRATCH = Path(tempfile.mkdtemp(prefix="mcsim-bench-"))  # data, results and compiled kernels
atexit.register(shutil.rmtree, SCRATCH, ignore_errors=True)

_SIMD = np.show_config(mode="dicts")["SIMD Extensions"]
_FOUND = _SIMD["baseline"] + _SIMD.get("found", [])
_WIDE = [name for name in _FOUND if name.startswith(("AVX512", "X86_V4"))]
_WITHOUT_AVX512 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2",
    "NPY_DISABLE_CPU_FEATURES": " ".join(_WIDE),
    "OPENBLAS_CORETYPE": "Haswell",
}
# The first is what most users have. A table with room for only one takes that.
if _WIDE:
    INSTRUCTIONS = ["AVX2", "AVX-512"]
elif {"AVX2", "X86_V3"} & set(_FOUND):
    INSTRUCTIONS = ["AVX2"]
else:
    INSTRUCTIONS = [platform.machine()]


@dataclass(frozen=True)
class Build:
    """A source tree, compiled for one instruction set into a cache of its own."""

    source: Path
    instructions: str

    @property
    def cache(self) -> Path:
        """Where its kernels are kept for the length of the run."""
        return SCRATCH / f"kernels-{self.source.name}-{self.instructions}"

    @property
    def environment(self) -> dict[str, str]:
        """The variables under which Python runs this build."""
        own = {"PYTHONPATH": str(self.source), "NUMBA_CACHE_DIR": str(self.cache)}
        narrowed = _WIDE and self.instructions == "AVX2"
        return os.environ | own | (_WITHOUT_AVX512 if narrowed else {})


class Pair(NamedTuple):
    """The release and this code, on the same instructions."""

    release: Build | None
    now: Build


def current(instructions: str = INSTRUCTIONS[0]) -> Build:
    """The code in this checkout."""
    return Build(ROOT, instructions)


@functools.cache
def pairs() -> dict[str, Pair]:
    """By instruction set. Both trees get their bytecode, as pip would give it."""
    release = _unpack_release()
    for source in filter(None, (release, ROOT)):
        compileall.compile_dir(source / "hospido_mc", quiet=1)
    return {
        name: Pair(Build(release, name) if release else None, current(name))
        for name in INSTRUCTIONS
    }


def every_build() -> list[Build]:
    """Up to four."""
    return [build for pair in pairs().values() for build in pair if build]


def _unpack_release() -> Path | None:
    archive, folder = SCRATCH / "release.zip", SCRATCH / "release-1.0.0"
    command = ["git", "archive", "--output", archive, RELEASE_COMMIT, "hospido_mc", "configs"]
    if not shutil.which("git") or subprocess.run(command, cwd=ROOT, capture_output=True).returncode:
        return None
    shutil.unpack_archive(archive, folder)
    return folder


def processor() -> str:
    """Its name, its family and model where Linux gives them, and its widest instructions."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    facts = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    name = facts.get("model name", platform.processor() or platform.machine())
    if "cpu family" in facts:
        name += f" (family {facts['cpu family']}, model {facts['model']})"
    return f"{name} with {INSTRUCTIONS[-1]}"
