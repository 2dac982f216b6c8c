"""Real Dask schedulers and workers, on loopback, that come late, die or lack the package."""

import logging
import os
import subprocess
import sys
import time
from dataclasses import replace

import distributed
import pytest

from hospido_mc import InputError, McsimError
from hospido_mc.study.config.study import load_study
from hospido_mc.study.execution import cluster, tasks, workers
from hospido_mc.study.execution.batch import Batch
from hospido_mc.study.storage import manifest

WITHOUT_PACKAGE = "import sys; sys.modules['hospido_mc'] = None; "
DASK = "from dask.__main__ import main; main()"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """A scheduler that lacks the package, and gives a batch up after its first dead worker."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.note = folder / "scheduler.json"
        self.scheduler = self.launch(WITHOUT_PACKAGE, "scheduler", "--port", "0")

    def launch(self, prelude, *args):
        command = [sys.executable, "-c", prelude + DASK, *args, *LOOPBACK]
        command += ["--scheduler-file", self.note]
        env = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
        process = subprocess.Popen(command, cwd=self.folder, env=env, stderr=subprocess.DEVNULL)
        self.processes.append(process)
        return process

    def add_worker(self, prelude=""):
        return self.launch(prelude, "worker", "--nthreads", "1", "--no-nanny")


@pytest.fixture
def dask(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "COUNT_SECONDS", 0.05)
    started = Cluster(tmp_path)
    try:
        with distributed.Client(scheduler_file=str(started.note), set_as_default=False) as client:
            started.address = client.scheduler.address
        yield started
    finally:
        for process in started.processes:
            process.kill()
            process.wait()


@pytest.fixture
def on_message():
    """Do something the first time that the run logs some words."""
    actions = {}

    class Listener(logging.Handler):
        def emit(self, record):
            for words in [words for words in actions if words in record.getMessage()]:
                actions.pop(words)()

    logger, listener = logging.getLogger("hospido_mc"), Listener()
    logger.addHandler(listener)
    yield actions
    logger.removeHandler(listener)


def batches(count, effect=lambda: None):
    """Batches of one replication, whose estimate is the number of the process that ran it."""
    here = os.getpid()

    def pid(data):
        if os.getpid() != here:
            effect()
        return {"x": os.getpid(), "d": 0}

    study = load_study({"design": {"n": 10, "T": 4}, "estimators": ["pid"]}, plugins=[pid])
    (case,) = study.cases
    return [Batch(case.design, study.streams, (n + 1,), case.methods) for n in range(count)]


def test_only_workers_work_late_ones_too_and_each_wait_is_explained(dask, on_message, monkeypatch):
    monkeypatch.setattr(cluster, "ANSWER_SECONDS", 10)  # a result may die with its worker
    packed, pack = [], tasks.pack
    monkeypatch.setattr(tasks, "pack", lambda batch: packed.append(batch) or pack(batch))
    on_message["Waiting for a worker to join"] = dask.add_worker
    on_message["Every worker has left"] = dask.add_worker
    done, pids = [], set()
    for batch, (draws,) in workers.execute(batches(8), 1, dask.address):
        assert len(packed) - len(done) <= cluster.BATCHES_PER_THREAD
        done += batch.replications
        pids.add(draws.estimate[0, 0])
        if len(done) == 1:
            dask.processes[1].terminate()
            dask.processes[1].wait()
    assert sorted(done) == list(range(1, 9))
    assert pids == {worker.pid for worker in dask.processes[1:]} and not on_message


def test_a_worker_that_is_unfit_slow_or_killed(dask, monkeypatch, caplog):
    def run(work):
        return list(workers.execute(work, 1, dask.address))

    dask.add_worker()
    (batch,) = batches(1)
    with pytest.raises(McsimError, match="the worker on .* one data set of"):
        run([replace(batch, design=replace(batch.design, n=10**12))])
    with monkeypatch.context() as patch:
        patch.setattr(manifest, "code_fingerprint", lambda: "later")
        with pytest.raises(McsimError, match="another version"):
            run([batch])
    monkeypatch.setattr(cluster, "REMINDER_SECONDS", 0.1)
    run(batches(1, lambda: time.sleep(1)))
    assert "to finish a batch" in caplog.text
    with pytest.raises(McsimError, match="replications 1 to 1 .* killed every worker"):
        run(batches(1, lambda: os._exit(1)))


def test_a_worker_without_the_package(dask):
    dask.add_worker(WITHOUT_PACKAGE)
    with pytest.raises(McsimError, match="cannot load hospido-mc"):
        list(workers.execute(batches(3), 1, dask.address))


def test_a_lost_scheduler(dask, on_message, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    on_message["Waiting for a worker"] = dask.scheduler.kill
    with pytest.raises(McsimError, match="is lost"):
        list(workers.execute(batches(3), 1, dask.address))


def test_bad_addresses():
    with pytest.raises(InputError, match="needs an address"):
        list(workers.execute(batches(1), 1, " "))
    with pytest.raises(McsimError, match="no Dask scheduler answers"):
        list(workers.execute(batches(1), 1, "nonsense://127.0.0.1:0"))
