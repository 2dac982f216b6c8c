"""The file manifest.json, which says what a result folder holds and what made it."""

import json
import os
import platform
from importlib import metadata
from pathlib import Path

from hospido_mc.core.digests import digest
from hospido_mc.designs.design import Target
from hospido_mc.designs.randomness import drawn_once
from hospido_mc.errors import InputError
from hospido_mc.estimators.method import Method
from hospido_mc.inference.reference import USUAL_LEVEL
from hospido_mc.io.installation import code_fingerprint as code_fingerprint
from hospido_mc.io.installation import streams_fingerprint
from hospido_mc.io.writers import write_text
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.definition import define
from hospido_mc.study.config.study import Study
from hospido_mc.study.records import DesignRecord, Machine, Manifest, MethodRecord, TargetRecord
from hospido_mc.study.storage.data_files import describe_data_files
from hospido_mc.study.storage.revisions import revisions_of, stored_key
from hospido_mc.study.successes import OWN

FIRST_FORMAT = 1  # written wherever it serves, so that release 1.0.0 can read the folder
SECOND_FORMAT = 2  # which release 1.1.0 reads
THIRD_FORMAT = 3  # for a folder that release 1.1.0 would misread
FORMAT_VERSION = THIRD_FORMAT  # the newest that can be read


def describe(study: Study, shard: tuple[int, int] | None) -> Manifest:
    """Return the manifest of a study, or of one shard of it."""
    packages = ("hospido-mc", "numpy", "scipy", "numba", "joblib")
    manifest: Manifest = {
        "format_version": FIRST_FORMAT,
        "name": study.name,
        "seed": study.streams.seed,
        "design_draws": study.streams.design_draws,
        "replications": study.replications,
        "shard": shard,
        "code": streams_fingerprint(),
        "versions": {"python": platform.python_version()}
        | {p: metadata.version(p) for p in packages},
        "machine": machine(),
        "config": study.config,
        "data_files": describe_data_files(study),
        "designs": [_describe_case(case) for case in study.cases],
        "report": study.report,
    }
    if study.level != USUAL_LEVEL:
        manifest["level"] = study.level
    if study.level != USUAL_LEVEL or any(case.design.margins for case in study.cases):
        manifest["format_version"] = SECOND_FORMAT
    if study.baseline:
        manifest["baseline"] = study.baseline
    if study.successes != OWN:  # release 1.1.0 would report over each method's own successes
        manifest["successes"] = study.successes
        manifest["format_version"] = THIRD_FORMAT
    if study.test_levels:
        manifest["test_levels"] = sorted(set(study.test_levels))
    return manifest


def _describe_case(case: Case) -> DesignRecord:
    return {
        "key": case.design.key,
        "columns": case.columns,
        "model": str(case.design.model),
        "definition": define(case.design),
        "targets": [describe_target(target) for target in case.design.targets],
        "methods": [_describe_method(case, method) for method in case.methods],
        "drawn_once": drawn_once(case.design),
        "warnings": list(case.warnings),
    }


def describe_target(target: Target) -> TargetRecord:
    """Return a target as the manifest lists it."""
    record: TargetRecord = {"term": target.term, "name": target.name, "truth": target.truth}
    if target.null is not None:
        record["null"] = target.null
    if target.function:
        record["function"] = target.function.text
        record["free_of_scale"] = target.function.is_free_of_scale
    if target.sample_truth_error:
        record["sample_truth_mcse"] = target.sample_truth_error
    if target.margin:
        record["truth_mcse"] = target.truth_error
    return record


def _describe_method(case: Case, method: Method) -> MethodRecord:
    record: MethodRecord = {
        "key": stored_key(case.design, method),
        "revisions": revisions_of(case.design, method),
        "label": method.label,
        "name": method.name,
        "solver": method.solver_label,
        "options": method.options,
        "vcov": method.vcov,
        "estimand": method.estimator.estimand,
        "supplementary": method.supplementary,
    }
    if method.bootstrap:
        record["bootstrap"] = method.bootstrap
    if method.likelihood_ratio:
        record["likelihood_ratio"] = True
    if method.uses_null:
        record["uses_null"] = True
    if method.key in case.bandwidths:
        record["bandwidth"] = case.bandwidths[method.key]
    return record


def machine() -> Machine:
    """Describe the computer that this process runs on."""
    processor = platform.machine()
    if Path("/proc/cpuinfo").exists():
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
        processor = names[0] if names else processor
    return {"system": platform.system(), "processor": processor, "cores": os.cpu_count()}


def _checksum(manifest: Manifest) -> str:
    return digest({key: value for key, value in manifest.items() if key != "checksum"})


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write manifest.json, with a checksum by which edits show."""
    signed = manifest | {"checksum": _checksum(manifest)}
    write_text(folder / "manifest.json", json.dumps(signed, indent=1, ensure_ascii=False) + "\n")


def read_manifest(folder: Path) -> Manifest:
    """Read a folder's manifest, and refuse one that is damaged, edited or too new."""
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(f"{folder} has no manifest.json, so it is not a folder of results.")
    try:
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format_version"])
        whole = manifest.get("checksum") == _checksum(manifest)
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
        version, whole = FORMAT_VERSION, False
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this mcsim reads up to {FORMAT_VERSION}. "
            "Upgrade hospido-mc."
        )
    if not whole:
        raise InputError(
            f"{path} is damaged, edited or not mcsim's. Move it away and run the study again: "
            "any stored replications will be reused."
        )
    return manifest


def manifest_if_any(folder: Path) -> Manifest | None:
    """Return a folder's manifest, or None if it has none that can be read."""
    try:
        return read_manifest(folder)
    except (InputError, OSError):
        return None
