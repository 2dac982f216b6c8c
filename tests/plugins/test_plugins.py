import numpy as np
import pytest
from helpers import cli, figures, read_rows, shell

import hospido_mc

PLUGIN = """
import numpy as np
open("loaded", "w").close()

def ols(data, rng, scale=1):
    print("chatter")
    if rng.random() < 0.2:
        raise ZeroDivisionError("bad luck")
    return {"x": scale * np.polyfit(data["x"], data["y"], 1)[0]}

def coins(rng, n, T, b):
    if rng.random() < 0.1:
        raise KeyError("no coins")
    x = rng.normal(size=(n, T))
    return {"x": x, "y": b * x + rng.normal(size=(n, 1)) + rng.normal(size=(n, T)) > 0}
"""
CONFIG = """
replications: 300
design: {generator: coins, n: 50, T: [8, 9], parameters: {b: 1}, model: y ~ x | unit, truth: {x: b}}
estimators: [MLE, {name: ols, scale: 4}]
solvers: [NR, ENR]
report: {figures: false}
"""


def test_plugins_in_workers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ols.py").write_text(PLUGIN)
    (tmp_path / "c.yaml").write_text(CONFIG)
    assert "--plugin" in cli("run", "c.yaml", status=2).stderr
    assert not (tmp_path / "loaded").exists()

    assert "chatter" not in shell("run", "c.yaml", "--plugin", "ols.py", "--jobs", 2).stdout
    cli("run", "c.yaml", "--plugin", "ols.py", "--jobs", 1, "--out", "serial")
    assert figures("results/c") == figures("serial")
    _, mle, ols = read_rows("serial/summary.csv")[:3]
    reason = "generator: KeyError: 'no coins', at ols.py, line 13"
    assert mle["failure_reasons"] == f"{reason} ({mle['failures']})"
    assert "plugin: ZeroDivisionError: bad luck" in ols["failure_reasons"]
    assert 10 < int(mle["failures"]) < int(ols["failures"]) < 120
    # The slope of a linear probability model here is pdf(0) / sqrt(3). It has no standard error.
    assert float(ols["bias"]) + 1 == pytest.approx(4 * 0.39894 / 3**0.5, abs=0.03)
    assert (ols["solver"], ols["std_errors"], ols["coverage"]) == ("none", "0", "")


def test_a_changed_function_is_recomputed(tmp_path):
    def constant(value):
        def guess(data):
            return {"x": (value, 1.0), "d": np.nan if value < 0 else 0}

        return guess

    config = {"design": {"n": 9, "T": 4}, "estimators": "guess", "replications": 300}
    for value in (3, 5):
        results = hospido_mc.run(config, tmp_path, plugins=[constant(value)], jobs=2, figures=False)
        assert results.summary[0]["bias"] == value - 1
    results = hospido_mc.run(config, tmp_path, plugins=[constant(-1)], figures=True)
    assert results.summary[0]["failure_reasons"] == "not-identified: d (300)"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(:", "SyntaxError"),
        ("import nowhere", "nowhere"),
        ("def f(): pass", "cannot be called"),
    ],
)
def test_a_broken_plugin_is_bad_input(tmp_path, source, message):
    (tmp_path / "p.py").write_text(source)
    (tmp_path / "c.yaml").write_text("design: {n: 9, T: 4}\nestimators: f")
    assert (
        message in cli("check", tmp_path / "c.yaml", "--plugin", tmp_path / "p.py", status=2).stderr
    )
