"""Memory checks and the default number of workers follow the job's limits, not the machine's."""

import os
import sys
from types import SimpleNamespace

import psutil
import pytest
from helpers import shell

from hospido_mc import InputError
from hospido_mc.core import resources
from hospido_mc.study.config import memory
from hospido_mc.study.config.study import load_study

GB = 10**9
V2 = "30 1 0:1 / {top} rw shared:4 - cgroup2 cgroup2 rw"
V1 = (
    "31 1 0:2 {group} {top}/memory rw - cgroup cgroup rw,memory\n"
    "32 1 0:3 {group} {top}/cpu rw - cgroup cgroup rw,cpu,cpuacct"
)


@pytest.fixture
def node(tmp_path, monkeypatch):
    """A machine of 64 cores and 500 GB, and a function that puts this process in cgroups."""
    monkeypatch.setattr(resources, "THIS_PROCESS", tmp_path)
    monkeypatch.setattr(resources, "_offered_cores", lambda: 64)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=500 * GB))
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def confine(groups, mounts, files, group="/"):
        (tmp_path / "cgroup").write_text(groups)
        (tmp_path / "mountinfo").write_text(mounts.format(top=tmp_path / "fs", group=group))
        for name, value in files.items():
            (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "fs" / name).write_text(f"{value}\n")

    return confine


def limits():
    return resources.shared_memory_limit().size, resources.cores()


def study(n, replications=2):
    design = {"n": n, "T": 10}
    return load_study({"design": design, "estimators": ["MLE"], "replications": replications})


def test_without_limits_the_machine_counts(node):
    assert limits() == (500 * GB, 64)


def test_the_tightest_of_nested_groups_binds_in_version_2(node):
    files = {
        "job/memory.max": 4 * GB,
        "job/cpu.max": "250000 100000",
        "job/step/memory.max": "max",
        "job/step/memory.high": 8 * GB,
        "job/step/cpu.max": "max 100000",
        "other/memory.max": GB,
    }
    node("0::/job/step", V2, files)
    assert limits() == (4 * GB, 3)


def test_the_tightest_of_nested_groups_binds_in_version_1(node):
    files = {
        "memory/memory.limit_in_bytes": 9223372036854771712,
        "memory/job/memory.limit_in_bytes": 6 * GB,
        "memory/job/step/memory.limit_in_bytes": 7 * GB,
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100000,
        "cpu/job/cpu.cfs_quota_us": 50000,
        "cpu/job/cpu.cfs_period_us": 100000,
    }
    node("4:memory:/job/step\n2:cpu,cpuacct:/job\n1:name=systemd:/\n0::/", V1, files)
    assert limits() == (6 * GB, 1)


def test_a_container_sees_only_its_own_group(node):
    files = {"memory/memory.stat": f"cache 0\nhierarchical_memory_limit {2 * GB}"}
    node("4:memory:/docker/abc", V1, files, group="/docker/abc")
    assert limits() == (2 * GB, 64)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"MEM_PER_NODE": "2048", "CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8"}, (2**31, 4)),
        ({"MEM_PER_CPU": "1024", "CPUS_ON_NODE": "8"}, (2**33, 8)),
        ({"MEM_PER_NODE": "0", "CPUS_PER_TASK": "many"}, (500 * GB, 64)),
    ],
)
def test_slurms_variables(node, monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert limits() == expected


@pytest.mark.parametrize(("limit", "jobs"), [(GB // 10, 1), (2 * GB, 5), (100 * GB, 64)])
def test_each_worker_takes_memory_of_its_own(node, limit, jobs):
    cases = study(100).cases
    node("0::/", V2, {"memory.max": limit})
    assert memory.default_jobs(cases) == jobs


def test_data_and_results_must_fit_in_the_group(node):
    node("0::/", V2, {"memory.max": GB})
    with pytest.raises(InputError, match=r"one data set .*\(cgroup\) is 1.0 GB"):
        study(400_000)
    with pytest.raises(InputError, match="the results of"):
        study(100, replications=10**7)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("flag", "kind"), [("-v", "RLIMIT_AS"), ("-d", "RLIMIT_DATA")])
def test_ulimit(tmp_path, flag, kind):
    resource = pytest.importorskip("resource")

    def limit():
        resource.setrlimit(getattr(resource, kind), (6 * GB, 6 * GB))

    config = tmp_path / "large.yaml"
    config.write_text("design: {n: 3000000, T: 10}\nestimators: [MLE]")
    assert f"ulimit {flag}" in shell("check", config, status=2, preexec_fn=limit).stderr
