"""One estimator's outliers leave the others' plots readable, and what is cut off is counted."""

import numpy as np
import pytest

import hospido_mc
from hospido_mc.report import canvas, figures, outliers
from hospido_mc.report.comparison import compare

FIGURES = ["bias", "rmse", "distributions", "zip", "nested-loop", "published"]


def calm(data, rng):
    return {"x": (1 + rng.normal(0, 0.1), 0.1)}


def wild(data, rng, share, size):
    return {"x": (1 + rng.normal(0, 0.1) + size * (rng.random() < share), 0.1)}


def broken(data):
    raise ValueError("never works")


def draw(tmp_path, estimators):
    """Return each figure's axes, by the figure's name."""
    lines = [f"{T},{name},0.01,0.1" for T in (4, 6) for name in ("calm", "other")]
    (tmp_path / "p.csv").write_text("\n".join(["T,estimator,bias,rmse", *lines]))
    study = {
        "replications": 200,
        "design": {"n": 10, "T": [4, 6], "truth": {"d": "skip"}},
        "estimators": estimators,
        "report": {"figures": FIGURES, "published": str(tmp_path / "p.csv")},
    }
    results = hospido_mc.run(
        study, tmp_path / "out", jobs=1, plugins=[calm, wild, broken], figures=False
    )
    with canvas.house_style():
        plots = figures.plots(results, compare(results.manifest, results.summary))
        return results, {plot.name: plot.figure.axes for plot in plots}


def notes(axes):
    return " ".join(text.get_text().replace("\n", " ") for ax in axes for text in ax.texts)


@pytest.mark.parametrize(("share", "size"), [(0.03, 1e9), (1, -1e4)])
def test_outliers_are_cut_off_and_counted(tmp_path, share, size):
    other = {"name": "wild", "label": "other", "share": share, "size": size}
    results, axes = draw(tmp_path, ["calm", other])
    for name in ("bias", "rmse", "distributions", "nested-loop", "published"):
        assert np.ptp(axes[name][0].get_ylim()) < 2, name
        assert "Off the axis: other" in notes(axes[name]), name
    calm_facet, wild_facet = axes["zip"][:2]
    assert np.ptp(calm_facet.get_xlim()) < 2
    if share == 1:
        assert "another scale" in notes([wild_facet])
    else:
        rows = [r for r in results.replications() if (r["design"], r["estimator"]) == (1, "other")]
        far = sum(row["estimate"] > 1e6 for row in rows)
        assert f"{far / 2:g}% of intervals run off" in notes([wild_facet])
        marks = [line for line in wild_facet.lines if line.get_marker() == ">"]
        assert len(marks[0].get_ydata()) == far > 0


@pytest.mark.parametrize("name", ["calm", "broken"])
def test_nothing_is_cut_off_without_outliers(tmp_path, name):
    _, axes = draw(tmp_path, ["calm", {"name": name, "label": "other"}])
    assert set(axes) == set(FIGURES)
    assert not any("axis" in notes(each) for each in axes.values())


def test_ordinary_values_keep_a_third_of_any_axis():
    rng = np.random.default_rng(3)
    for _ in range(200):
        ordinary = list(rng.normal(rng.normal(), 10 ** rng.uniform(-6, 6), 5))
        outlying = rng.standard_cauchy(8) * 10 ** rng.uniform(-6, 9)
        shown = outliers.view(ordinary, [*outlying, np.inf, np.nan])
        assert not shown.excludes(np.array(ordinary)).any()
        assert np.ptp(shown.ends) <= 3.0001 * np.ptp(ordinary)
