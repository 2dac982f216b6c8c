"""Plots of fits, tables in a notebook, the notes on the sampling, and progress on a terminal."""

import io
import time

import pandas as pd
import pytest
from helpers import DATA, cli

import hospido_mc
from hospido_mc import fit
from hospido_mc.cli import progress
from hospido_mc.fitting import stages
from hospido_mc.kernels.store import NOTICE

FILE = DATA / "twoway_balanced.csv"
PANEL = pd.read_csv(FILE)
FORMULA = "yame ~ age + I(age^2) + cat | unit"


@pytest.mark.parametrize("margins", [False, True])
def test_a_plot_has_each_estimate_and_interval_on_its_terms_scale(margins):
    fits = fit(FORMULA, PANEL, estimator="MLE,FV")
    facets = {ax.get_title(): ax for ax in fits.plot(margins=margins).axes}
    assert list(facets) == (["age", "cat"] if margins else ["age", "I(age^2)", "cat"])
    assert [label.get_text() for label in facets["cat"].get_xticklabels()] == ["b", "c"]
    for j, each in enumerate(fits.values()):
        rows = (each.margins() if margins else each.coefficients).loc[["cat[b]", "cat[c]"]]
        assert list(facets["cat"].lines[1 + j].get_ydata()) == list(rows.estimate)
        bars = [list(ends[:, 1]) for ends in facets["cat"].collections[j].get_segments()]
        assert bars == rows[["conf_low", "conf_high"]].to_numpy().tolist()


def test_the_plots_file(tmp_path):
    command = ["fit", FILE, "y ~ x | unit", "--plot"]
    cli(*command, tmp_path / "a.PDF")
    assert (tmp_path / "a.PDF").read_bytes().startswith(b"%PDF")
    assert "--force" in cli(*command, tmp_path / "a.PDF", status=2).stderr
    refused = cli(*command, tmp_path / "a.csv", status=2)
    assert ".png" in refused.stderr and not refused.stdout


def test_notebooks_get_tables_with_the_users_text_escaped(tmp_path):
    fits = fit("y ~ cat | unit", PANEL.assign(cat=PANEL.cat.replace({"b": "b<script>"})))
    (tmp_path / "s.yaml").write_text(
        "name: a-study\nreplications: 2\n"
        "design: {dynamics: static, effects: scalar, heterogeneity: normal, n: 30, T: [4, 6]}\n"
        "estimators: [{name: MLE, label: 'b<script>'}]\n"
    )
    results = hospido_mc.run(tmp_path / "s.yaml", tmp_path / "out", figures=False, jobs=1)
    for shown in (fits, fits["MLE"], results):
        html = shown._repr_html_()
        assert "<table" in html and "b&lt;script&gt;" in html and "<script>" not in html
    assert f"{results.summary[0]['rmse']:.3g}" in results._repr_html_()


def test_the_sampling_is_reported():
    keys = {"weights": "w", "subset": "period > 1", "cluster": "unit,period"}
    fits = fit("y ~ x + offset(log(exposure)) | unit", PANEL, **keys)
    plain, text = fits.to_dict(), " ".join(fits.format().split())
    assert [plain[key] for key in ("weights", "subset", "offset")] == [
        "w",
        "period > 1",
        "log(exposure)",
    ]
    assert plain["clusters"] == [{"name": "unit", "count": 80}, {"name": "period", "count": 10}]
    assert plain["fits"][0]["clusters_used"][0]["count"] == fits["MLE"].units_used < 80
    assert "Subset: period > 1. Weights: w. Offset: log(exposure)." in text
    assert "by unit (80 clusters) and period (10 clusters)" in text


def test_a_fit_reports_its_stages_and_counts_every_draw():
    seen = {}
    with stages.watched_by(lambda stage, steps: seen.setdefault((stage, steps), []).append):
        fit("y ~ x | unit", PANEL, bootstrap=60, jobs=2)["MLE"].margins()
    assert [stage for stage, _ in seen][1:] == [
        "Fitting MLE",
        "Bootstrap",
        "Margins of MLE",
        "Bootstrap of average effects",
    ]
    assert sum(seen["Bootstrap", 60]) == 60


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_only_a_slow_fit_on_a_terminal_shows_progress(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    assert cli("fit", FILE, "y ~ x | unit", "--bootstrap", 20).stderr in ("", f"{NOTICE}\n")
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with progress.fit_progress():
        stages.begin("Bootstrap", 2000)(25)
        while not terminal.getvalue():
            time.sleep(0.01)
    assert "Bootstrap 25 of 2,000" in terminal.getvalue()
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1000)
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with progress.fit_progress():
        stages.begin("Bootstrap", 2000)
    assert terminal.getvalue() == ""
