"""Runs are really interrupted, killed, starved of disk, sharded and sent to a cluster."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest
from helpers import COMMAND, cli, figures, shell

import hospido_mc
from hospido_mc.study.execution import runner, workers
from hospido_mc.study.storage import manifest, store

CONFIG = """
name: durable
seed: 5
replications: 1500
design: {n: 60, T: [6, 9], dynamics: [static, dynamic], effects: [scalar, multiple]}
estimators: [MLE, AH, DJ]
report: {figures: false}
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    path = tmp_path_factory.mktemp("durable") / "durable.yaml"
    path.write_text(CONFIG)
    return path


@pytest.fixture(scope="module")
def unbroken(config):
    return hospido_mc.run(config, config.parent / "unbroken", jobs=1).folder


@pytest.fixture
def computed(monkeypatch):
    """(T, estimator, replication) of every fit that this process computes in order to store it."""
    monkeypatch.setattr(runner, "check_stored", lambda *args: None)
    fits, real = [], workers.run_batch

    def counting(batch):
        fits.extend((batch.design.T, m.label, n) for m in batch.methods for n in batch.replications)
        return real(batch)

    monkeypatch.setattr(workers, "run_batch", counting)
    return fits


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def start(config, out, *options):
    """A run that has stored something and is still going."""
    command = [*COMMAND, "run", config, "--out", out, "--jobs", "2", *options]
    run = subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    wait_until(lambda: len(store.piece_paths(out)) >= 2 or run.poll() is not None)
    assert run.poll() is None, run.stderr.read()
    return run


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_an_interrupted_run_carries_on(config, unbroken, tmp_path, name, status):
    number = getattr(signal, name)
    run = start(config, tmp_path)
    children = psutil.Process(run.pid).children(recursive=True)
    assert len(children) >= 2
    (os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)  # Ctrl-C hits the group
    assert "Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode == status
    wait_until(lambda: not any(map(alive, children)), 20)
    kept = {path: path.stat().st_mtime_ns for path in store.piece_paths(tmp_path)}
    assert len(kept) < len(store.piece_paths(unbroken))
    cli("run", config, "--out", tmp_path, "--jobs", 1)
    assert figures(tmp_path) == figures(unbroken)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in kept.items())


def test_a_killed_worker_is_replaced_and_a_second_run_is_turned_away(config, unbroken, tmp_path):
    run = start(config, tmp_path)
    assert "another mcsim" in cli("run", config, "--out", tmp_path, "--fresh", status=1).stderr
    children = psutil.Process(run.pid).children()
    next(child for child in children if "popen_loky" in " ".join(child.cmdline())).kill()
    assert "A worker died" in run.communicate(timeout=120)[1]
    assert run.returncode == 0
    assert figures(tmp_path) == figures(unbroken)


def test_a_disk_that_takes_no_more(config, unbroken, tmp_path):
    resource = pytest.importorskip("resource")
    sizes = sorted({path.stat().st_size for path in store.piece_paths(unbroken)})
    limit = (sizes[-1] - 1,) * 2  # the system refuses the largest pieces halfway through
    result = shell(
        "run",
        config,
        "--out",
        tmp_path,
        "--jobs",
        1,
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit),
    )
    assert "cannot write" in result.stderr
    assert all(store.read_piece(path) for path in store.piece_paths(tmp_path))
    cli("run", config, "--out", tmp_path, "--jobs", 1)
    assert figures(tmp_path) == figures(unbroken)


def test_damaged_pieces_are_recomputed(config, unbroken, tmp_path, computed, caplog):
    shutil.copytree(unbroken, tmp_path, dirs_exist_ok=True)
    cut, flipped, emptied = store.piece_paths(tmp_path)[:3]
    raw = bytearray(flipped.read_bytes())
    raw[len(raw) // 2] ^= 1
    flipped.write_bytes(raw)
    cut.write_bytes(cut.read_bytes()[:-30])
    emptied.write_bytes(b"")
    cli("run", config, "--out", tmp_path, "--jobs", 1)
    assert caplog.text.count("is damaged") == 3
    assert len(computed) == 3 * 250 * 3
    assert figures(tmp_path) == figures(unbroken)


def small(T=6, estimators=("MLE",), replications=20, **more):
    design = {"n": 40, "T": T, "dynamics": "dynamic"}
    return {"design": design, "estimators": estimators, "replications": replications, **more}


def run(config, out, **options):
    return hospido_mc.run(config, out, jobs=1, figures=False, **options)


def test_only_what_is_new_is_computed(tmp_path, computed):
    run(small(), tmp_path / "grown")
    computed.clear()
    larger = small([8, 6], ["AH", "MLE"], 30)
    run(larger, tmp_path / "grown")
    everything = {(T, e, n) for T in (6, 8) for e in ("MLE", "AH") for n in range(1, 31)}
    assert sorted(computed) == sorted(everything - {(6, "MLE", n) for n in range(1, 21)})
    run(larger, tmp_path / "direct")
    assert figures(tmp_path / "grown") == figures(tmp_path / "direct")
    computed.clear()
    run(small(), tmp_path / "grown")
    run(larger, tmp_path / "grown")
    assert not computed
    run(larger, tmp_path / "grown", fresh=True)
    assert len(computed) == len(everything)


def test_other_settings_or_code_are_never_mixed_in(tmp_path, monkeypatch):
    before = run(small(), tmp_path).summary
    for other, cause in [(small(seed=1), "seed 0, not 1"), (small(design_draws=2), "design_draws")]:
        with pytest.raises(hospido_mc.InputError, match=cause):
            run(other, tmp_path)
    monkeypatch.setattr(manifest, "streams_fingerprint", lambda: "streams-later")
    with pytest.raises(hospido_mc.InputError, match="another version of numpy"):
        run(small(), tmp_path)
    assert hospido_mc.load_results(tmp_path).summary == before


def test_tables_without_their_replications_are_not_overwritten(tmp_path):
    run(small(), tmp_path)
    before = {name: (tmp_path / name).read_text() for name in ("summary.csv", "tables.txt")}
    shutil.rmtree(tmp_path / "replications")
    with pytest.raises(hospido_mc.InputError, match="other settings"):
        run(small(replications=5), tmp_path)
    cli("report", tmp_path, "--no-figures")
    assert before == {name: (tmp_path / name).read_text() for name in before}
    (tmp_path / "manifest.json").unlink()
    with pytest.raises(hospido_mc.InputError, match="without the replications"):
        run(small(), tmp_path)


@pytest.mark.parametrize(("key", "message"), [("format_version", "Upgrade"), ("seed", "damaged")])
def test_a_newer_or_edited_manifest_is_refused(tmp_path, key, message):
    path = run(small(), tmp_path).folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {key: 99}))
    assert message in cli("report", tmp_path, status=2).stderr


def test_shards_merge_to_the_whole(config, unbroken, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    a, b, c = (run(config, None, shard=f"{i}/3").folder for i in (1, 2, 3))
    assert "unfinished: 2/3." in cli("merge", a, c, "--out", "whole", status=2).stderr
    other = run(config, "other", shard="2/3", seed=6, reps=3).folder
    assert "seed 6, not 5" in cli("merge", a, other, c, "--out", "whole", status=2).stderr
    overlapping = run(config, "overlap", shard="2/50").folder
    cli("merge", a, b, overlapping, c, b, "--out", "whole")
    assert figures("whole") == figures(unbroken)
    assert "I from 1 to N" in cli("run", config, "--shard", "0/3", status=2).stderr


def test_a_dask_cluster_that_loses_a_worker(config, unbroken, tmp_path):
    def launch(*args):
        command = [sys.executable, "-m", "dask", *args, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        home = tmp_path / f"machine{len(cluster)}"  # a folder of its own, as with no shared disk
        home.mkdir()
        cluster.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    cluster, note = [], tmp_path / "scheduler.json"
    try:
        launch("scheduler", "--port", "0", "--scheduler-file", str(note))
        wait_until(lambda: note.exists() and note.read_text().endswith("}"))
        address = json.loads(note.read_text())["address"]
        for _ in range(2):
            launch("worker", address, "--nthreads", "1", "--no-nanny")
        import distributed

        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        running = start(config, tmp_path / "out", "--scheduler", address)
        assert not psutil.Process(running.pid).children()
        cluster[1].kill()
        assert len(store.piece_paths(tmp_path / "out")) < len(store.piece_paths(unbroken))
        errors = running.communicate(timeout=180)[1]
        assert running.returncode == 0, errors
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    assert figures(tmp_path / "out") == figures(unbroken)
