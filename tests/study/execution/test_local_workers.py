"""Local workers that cannot do their work say why, and none outlives its parent."""

import os
import subprocess
import sys
import threading
from concurrent.futures.process import BrokenProcessPool

import pytest

import hospido_mc
from hospido_mc.study.config import memory
from hospido_mc.study.execution import local_workers


def run(plugin, out):
    config = {"design": {"n": 10, "T": [4, 5]}, "estimators": [plugin.__name__], "replications": 2}
    return hospido_mc.run(config, out, jobs=2, plugins=[plugin], figures=False)


class ReadableOnlyHere:
    def __reduce__(self):
        return __import__, ("a_module_that_workers_lack",)


def test_a_plugin_that_cannot_be_sent(tmp_path):
    lock = threading.Lock()

    def locking(data):
        with lock:
            return {"x": 1.0}

    with pytest.raises(hospido_mc.InputError, match="cannot be sent"):
        run(locking, tmp_path)


def test_a_plugin_that_a_worker_cannot_load(tmp_path):
    value = ReadableOnlyHere()

    def needy(data):
        return {"x": float(bool(value))}

    with pytest.raises(hospido_mc.McsimError, match="a_module_that_workers_lack"):
        run(needy, tmp_path)


def test_a_plugin_that_kills_its_worker(tmp_path, monkeypatch):
    monkeypatch.setattr(local_workers, "MAX_RESTARTS", 0)
    here = os.getpid()

    def fatal(data):
        return {"x": 1.0} if os.getpid() == here else os._exit(1)

    with pytest.raises(hospido_mc.McsimError, match="keep dying"):
        run(fatal, tmp_path)


@pytest.mark.parametrize("error", [BrokenProcessPool("broken"), BlockingIOError("cannot fork")])
def test_a_pool_that_fails(tmp_path, monkeypatch, caplog, error):
    def fail(*args):
        raise error

    def constant(data):
        return {"x": 1.0}

    monkeypatch.setattr(local_workers, "_run_pool", fail)
    monkeypatch.setattr(memory, "jobs_that_fit", lambda designs: 1)
    with pytest.raises(hospido_mc.McsimError, match="--jobs 1 carries on"):
        run(constant, tmp_path)
    assert "2 workers may run out of memory" in caplog.text


def test_the_watchdog_needs_no_change_of_parent():
    """Windows keeps the dead parent's number; so does this process, which is not a child."""
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as process:
        watch = threading.Thread(target=local_workers.wait_for_end, args=[process.pid], daemon=True)
        watch.start()
        watch.join(0.3)
        assert watch.is_alive()
        process.kill()
        watch.join(60)
        assert not watch.is_alive()
    local_workers.wait_for_end(process.pid)
