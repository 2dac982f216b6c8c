"""manifest.json: what a result folder holds, and what made it."""

import hashlib
import json
import os
import platform
from dataclasses import asdict
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from hospido_mc.designs.design import digest
from hospido_mc.errors import InputError
from hospido_mc.files import write_text
from hospido_mc.study.config import Study
from hospido_mc.study.method_config import Case

FORMAT_VERSION = 1
Manifest = dict[str, Any]

# The source files on which stored numbers depend.
_NUMERICAL = (
    "panel.py", "compiled.py", "lanes.py", "families/*.py", "solvers/*.py", "estimators/**/*.py",
    "designs/*.py", "data/arithmetic.py", "data/model.py", "study/batch.py",
)  # fmt: skip


@cache
def code_fingerprint() -> str:
    """Changes when the numerical code does, or when numpy's random streams do."""
    package, content = Path(__file__).resolve().parents[1], hashlib.sha256()
    for pattern in _NUMERICAL:
        for path in sorted(package.glob(pattern)):
            content.update(path.read_bytes().replace(b"\r\n", b"\n"))
    rng = np.random.default_rng(0)
    probe = [
        rng.standard_normal(3),
        rng.random(3),
        rng.standard_exponential(3),
        rng.logistic(size=3),
    ]
    return digest([content.hexdigest(), np.round(probe, 9).tolist()])


def describe(study: Study, shard: tuple[int, int] | None) -> Manifest:
    packages = ("hospido-mc", "numpy", "scipy", "numba", "joblib")
    return {
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "seed": study.streams.seed,
        "design_draws": study.streams.design_draws,
        "replications": study.replications,
        "shard": shard,
        "code": code_fingerprint(),
        "versions": {"python": platform.python_version()}
        | {p: metadata.version(p) for p in packages},
        "machine": machine(),
        "config": study.config,
        "designs": [_describe_case(case) for case in study.cases],
        "report": study.report,
    }


def _describe_case(case: Case) -> dict[str, Any]:
    return {
        "key": case.design.key,
        "columns": case.columns,
        "model": str(case.design.model),
        "targets": [asdict(target) for target in case.design.targets],
        "methods": [
            {
                "key": method.key,
                "label": method.label,
                "name": method.name,
                "solver": method.solver_label,
                "options": method.options,
                "vcov": method.vcov,
                "estimand": method.estimator.estimand,
                "supplementary": method.supplementary,
            }
            for method in case.methods
        ],
    }


def machine() -> dict[str, Any]:
    processor = platform.machine()
    if Path("/proc/cpuinfo").exists():
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
        processor = names[0] if names else processor
    return {"system": platform.system(), "processor": processor, "cores": os.cpu_count()}


def _checksum(manifest: Manifest) -> str:
    return digest({key: value for key, value in manifest.items() if key != "checksum"})


def write_manifest(folder: Path, manifest: Manifest) -> None:
    signed = manifest | {"checksum": _checksum(manifest)}
    write_text(folder / "manifest.json", json.dumps(signed, indent=1, ensure_ascii=False) + "\n")


def read_manifest(folder: Path) -> Manifest:
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(f"{folder} has no manifest.json, so it is not a folder of results.")
    try:
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format_version"])
        whole = manifest.get("checksum") == _checksum(manifest)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        version, whole = FORMAT_VERSION, False
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this mcsim reads up to {FORMAT_VERSION}. "
            "Upgrade hospido-mc."
        )
    if not whole:
        raise InputError(
            f"{path} is damaged, edited or not mcsim's. Delete it and run the study again: "
            "the stored replications will be reused."
        )
    return manifest
