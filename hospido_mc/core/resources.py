"""The memory and cores that this job may use, which on a cluster are far below the machine's."""

import math
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

THIS_PROCESS = Path("/proc/self")


@dataclass(frozen=True)
class Limit:
    """A ceiling on memory, in bytes."""

    size: float
    source: str  # as a message names it
    used: float = 0  # by this process, where that is measured


def shared_memory_limit() -> Limit:
    """Return the lowest ceiling on the memory of this process and its workers together."""
    import psutil

    limits = [Limit(psutil.virtual_memory().total, "this machine's memory")]
    limits += [Limit(size, "this job's memory limit (cgroup)") for size in _cgroup_memory()]
    limits += [Limit(size, "this job's memory limit (Slurm)") for size in _slurm_memory()]
    return min(limits, key=lambda limit: limit.size)


def process_memory_limits() -> list[Limit]:
    """Return the ceilings that ulimit puts on each process by itself. Only Linux enforces them."""
    if sys.platform != "linux":
        return []
    import psutil

    process = psutil.Process()
    taken = process.memory_info()
    kinds = [("-v", psutil.RLIMIT_AS, taken.vms), ("-d", psutil.RLIMIT_DATA, taken.data)]
    limits = []
    for flag, kind, used in kinds:
        size, _ = process.rlimit(kind)
        if size != psutil.RLIM_INFINITY:
            limits.append(Limit(size, f"this job's memory limit (ulimit {flag})", used))
    return limits


def cores() -> int:
    """Return how many cores this job may keep busy, which is at least 1."""
    counts = [_offered_cores()]
    counts += [math.ceil(share) for share in _cgroup_cores()]
    allotted = _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")
    if allotted:
        counts.append(allotted)
    return min(counts)


def _offered_cores() -> int:
    """Count the cores that the CPU affinity allows. joblib loads slowly, so it is asked last."""
    if sys.platform == "win32" or "LOKY_MAX_CPU_COUNT" in os.environ:
        import joblib

        return int(joblib.cpu_count())
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _slurm(name: str) -> int | None:
    return _positive(os.environ.get(f"SLURM_{name}", ""))


def _slurm_memory() -> Iterator[int]:
    megabyte = 2**20
    per_node, per_cpu = _slurm("MEM_PER_NODE"), _slurm("MEM_PER_CPU")
    if per_node:
        yield per_node * megabyte
    elif per_cpu:
        yield per_cpu * megabyte * (_slurm("CPUS_ON_NODE") or _slurm("CPUS_PER_TASK") or 1)


def _cgroup_memory() -> Iterator[int]:
    for folder in _cgroups("memory"):
        # Version 2 kills above "max" and slows to a crawl above "high". The third is version 1's.
        texts = [_read(folder / f"memory.{name}") for name in ("max", "high", "limit_in_bytes")]
        for line in _read(folder / "memory.stat").splitlines():
            name, _, value = line.partition(" ")
            if name == "hierarchical_memory_limit":  # covers groups that a container cannot see
                texts.append(value)
        yield from (size for size in map(_positive, texts) if size is not None)


def _cgroup_cores() -> Iterator[float]:
    for folder in _cgroups("cpu"):
        quota_text, _, period_text = _read(folder / "cpu.max").partition(" ")
        quota = _positive(quota_text or _read(folder / "cpu.cfs_quota_us"))
        period = _positive(period_text or _read(folder / "cpu.cfs_period_us"))
        if quota and period:
            yield quota / period


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and those above it, which all bind."""
    for line in _read(THIS_PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue  # version 1 has a line for each controller; version 2 has one, naming none
        for top_group, top_folder in _mounts(controller if controllers else None):
            yield top_folder
            if PurePosixPath(group).is_relative_to(top_group):
                folder = top_folder
                for name in PurePosixPath(group).relative_to(top_group).parts:
                    folder = folder / name
                    yield folder


def _mounts(controller: str | None) -> Iterator[tuple[str, Path]]:
    """Yield each mounted group and its folder: version 1's for a controller, else version 2's."""
    for line in _read(THIS_PROCESS / "mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        fields = system.split(" ")
        kind, options = fields[0], fields[-1].split(",")
        if controller is None:
            wanted = kind == "cgroup2"
        else:
            wanted = kind == "cgroup" and controller in options
        if wanted:
            _id, _parent, _device, group, folder, *_ = mount.split()
            yield group, Path(folder)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def _positive(text: str) -> int | None:
    """Return the limit in this text, or None if it says there is none: "", "max", -1 or 0."""
    return int(text) if text.isdecimal() and int(text) > 0 else None
