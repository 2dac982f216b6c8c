"""A change to anything that a plugin reaches recomputes its results, and nothing else does."""

import importlib
import json
import os
import subprocess
import sys
import threading

import pytest

import hospido_mc
from hospido_mc.plugins.loading import load_plugins
from hospido_mc.study.execution import runner

HEAD = """
import abc, collections, dataclasses, enum, functools, logging, re, typing
import numba, numpy as np, pandas as pd
from numpy import log
from scipy.stats import norm
"""
# Each defines f, which depends on the number written as VALUE.
FORMS = {
    "class": "class A:\n def g(self): return VALUE\ndef f(): return A().g()",
    "base": "class A(abc.ABC):\n k = VALUE\nclass B(A): pass\ndef f(): return B.k",
    "property": "class A:\n @property\n def k(s): return VALUE\na = A()\ndef f(): return a.k",
    "static": "class A:\n @staticmethod\n def g(): return VALUE\ndef f(): return A.g()",
    "method": "class A:\n def g(self): return VALUE\ng = A().g\ndef f(): return g()",
    "dataclass": "@dataclasses.dataclass\nclass A:\n k: int\na = A(VALUE)\ndef f(): return a.k",
    "enum": "class A(enum.Enum):\n K = VALUE\ndef f(): return A.K.value",
    "namedtuple": "class A(typing.NamedTuple):\n k: int = VALUE\ndef f(): return A().k",
    "generic": "T = typing.TypeVar('T')\nclass A(typing.NamedTuple, typing.Generic[T]):\n"
    " k: T = VALUE\ndef f(): return A().k",
    "cache": "@functools.lru_cache\ndef g(): return VALUE\ndef f(): return g()",
    "cached plugin": "@functools.cache\ndef f(): return VALUE",
    "decorator": "@np.errstate(all='ignore')\ndef f(): return VALUE",
    "numba": "@numba.njit\ndef g(): return VALUE\ndef f(): return g()",
    "vectorize": "g = np.vectorize(lambda v: VALUE)\ndef f(): return g(1)",
    "partial": "g = functools.partial(lambda a: a, VALUE)\ndef f(): return g()",
    "partial's function": "g = functools.partial(lambda a: VALUE, 1)\ndef f(): return g()",
    "container": "G = {'a': [(lambda: VALUE,)]}\ndef f(): return G['a'][0][0]()",
    "defaultdict": "G = collections.defaultdict(lambda: VALUE)\ndef f(): return G[1]",
    "set": "def f(v=1): return v in {'a', 'b', 'c', VALUE}",
    "attribute": "def g(): pass\ng.k = VALUE\ndef f(): return g.k",
    "recursion": "def g(n): return f() if n else VALUE\ndef f(): return g(0)",
    "frame": "G = pd.DataFrame({'a': [VALUE], 'b': ['c']})\ndef f(): return G.a[0]",
    "libraries": "L, R = logging.getLogger('a'), re.compile('a')\nG = norm(VALUE)\n"
    "def f(): return L, R, log(G.cdf(0) + norm.pdf(0))",
}
CHECKSUMS = """
import json, sys
from hospido_mc.plugins.loading import load_plugins
found = {}
for name, text in json.load(sys.stdin).items():
    space = {"__name__": "__main__"}
    exec(text, space)
    found[name] = load_plugins([space["f"]])["f"].fingerprint.checksum
print(json.dumps(found))
"""


def test_fingerprints_follow_every_form_and_are_the_same_in_another_process():
    texts = {
        f"{name} {value}": HEAD + text.replace("VALUE", value)
        for name, text in FORMS.items()
        for value in "15"
    }
    first, second = (
        json.loads(
            subprocess.check_output(
                [sys.executable, "-c", CHECKSUMS],
                input=json.dumps(texts).encode(),
                env=os.environ | {"PYTHONHASHSEED": seed},
            )
        )
        for seed in "12"
    )
    assert first == second
    assert not [name for name in FORMS if first[f"{name} 1"] == first[f"{name} 5"]]


def estimate(folder, plugin, **options):
    config = {"design": {"n": 9, "T": [4, 5]}, "estimators": "f", "replications": 2}
    row = hospido_mc.run(config, folder, plugins=[plugin], figures=False, **options).summary[0]
    return row["bias"] + row["truth"]


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    """Writes the user's module `own_rules`, whose function returns the given value."""

    def write(value):
        (tmp_path / "own_rules.py").write_text(f"def rule(): return {value}")
        importlib.invalidate_caches()

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    yield write
    sys.modules.pop("own_rules", None)


@pytest.mark.parametrize(
    "text",
    [
        "import own_rules\ndef f(data): return {'x': own_rules.rule(), 'd': 0}",
        "from own_rules import rule\ndef f(data): return {'x': rule(), 'd': 0}",
        "def f(data):\n from own_rules import rule\n return {'x': rule(), 'd': 0}",
    ],
)
def test_a_change_to_an_imported_module(tmp_path, write_module, text):
    (tmp_path / "p.py").write_text(text)
    write_module(1)
    assert estimate(tmp_path / "out", tmp_path / "p.py") == 1
    write_module(5)
    importlib.reload(sys.modules["own_rules"])
    assert estimate(tmp_path / "out", tmp_path / "p.py") == 5


def test_workers_never_run_another_version_of_a_module(tmp_path, write_module):
    def f(data):
        import own_rules

        return {"x": own_rules.rule(), "d": 0}

    write_module(1)
    assert estimate(tmp_path / "out", f, jobs=2) == 1
    write_module(5)
    with pytest.raises(hospido_mc.InputError, match="own_rules as loaded here differs"):
        estimate(tmp_path / "out", f, jobs=2, fresh=True)
    importlib.reload(sys.modules["own_rules"])
    assert estimate(tmp_path / "out", f, jobs=2) == 5


def test_a_plugin_that_cannot_be_examined_or_sent(tmp_path, monkeypatch, caplog):
    lock = threading.Lock()

    def f(data):
        return {"x": float(lock.locked()), "d": 0}

    with pytest.raises(hospido_mc.InputError, match="f cannot be sent to a worker"):
        estimate(tmp_path, f, jobs=2)
    assert not (tmp_path / "manifest.json").exists()
    assert estimate(tmp_path, f, jobs=1) == 0
    monkeypatch.setattr(runner, "SERIAL_WORK", 0)
    monkeypatch.setattr(runner, "default_jobs", lambda *args: 2)
    with lock:
        assert estimate(tmp_path, f) == 1
    assert "runs on one core" in caplog.text and "computed anew in every run" in caplog.text


def test_code_that_is_found_only_as_it_runs_is_never_reused():
    def f(data):
        return importlib.import_module(data).rule()

    assert str(load_plugins([f])["f"]) != str(load_plugins([f])["f"])


def test_a_change_to_a_file_that_the_plugin_reads_is_refused(tmp_path):
    name = str(tmp_path / "value.txt")

    def f(data):
        with open(name) as file:
            return {"x": float(file.read()), "d": 0}

    (tmp_path / "value.txt").write_text("1")
    assert estimate(tmp_path / "out", f) == estimate(tmp_path / "out", f) == 1
    (tmp_path / "value.txt").write_text("5")
    with pytest.raises(hospido_mc.InputError, match="something that it reads"):
        estimate(tmp_path / "out", f)
