"""Estimators in R, run by a real R. All but the first test are skipped without one."""

import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hospido_mc
from hospido_mc import InputError, McsimError
from hospido_mc.plugins.loading import load_plugins

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
CONFIG = {"design": {"n": 30, "T": 6}, "replications": 6}
FILE = r"""
rm(list = ls())
paste <- function(...) stop("the user's own")
.slopes <- function(data) lm(y ~ x + d + factor(unit), data)
as_table <- function(data) coef(summary(.slopes(data)))[c("d", "x"), ]
as_list <- function(data) {
  fit <- .slopes(data)
  list(estimate = coef(fit)[c("d", "x")], vcov = vcov(fit))
}
echo <- function(data, max.iter = 2, lambda = 0, words = "none", weights = NULL) {
  c(x = data$x[7], d = max.iter * 100 + sum(lambda) + nchar(words) + is.null(weights))
}
random <- function(data) c(x = rnorm(1), d = Sys.getpid())
troubled <- function(data) {
  cat("no line end"); print(1); message("a message"); warning("a warning")
  closeAllConnections(); sink(tempfile())
  if (data$x[1] > 0) stop("x is\npositive: \u00e9")
  c(x = 1, d = 2)
}
quits <- function(data) if (data$x[1] > 0) quit(status = 3) else c(x = 1, d = 2)
killed <- function(data) tools::pskill(Sys.getpid(), tools::SIGKILL)
unnamed <- function(data) c(1, 2)
"""


def load(path, text):
    path.write_text(text, encoding="utf-8")
    return load_plugins([path])


@pytest.fixture(scope="module")
def plugins(tmp_path_factory):
    return list(load(tmp_path_factory.mktemp("r") / "mine.R", FILE).values())


def study(folder, estimators, plugins, config=CONFIG, **options):
    config = config | {"estimators": estimators}
    results = hospido_mc.run(config, folder, plugins=plugins, jobs=1, figures=False, **options)
    rows = list(results.replications())

    def column(estimator, term="x", name="estimate"):
        return np.array([r[name] for r in rows if (r["estimator"], r["term"]) == (estimator, term)])

    return column


def first_x(data):
    return {"x": data["x"][0], "d": data["x"][6]}


def test_a_missing_rscript_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"mine\.R needs R, but there is no Rscript"):
        load(tmp_path / "mine.R", FILE)


@needs_r
def test_fixest_agrees_with_our_mle(tmp_path):
    if subprocess.run(["Rscript", "-e", "find.package('fixest')"], capture_output=True).returncode:
        pytest.skip("fixest is not installed")
    text = """feglm <- function(data) fixest::feglm(y ~ x + `lag(y)` | unit, data,
        binomial("logit"), glm.tol = 1e-12, fixef.tol = 1e-10,
        vcov = "iid", ssc = fixest::ssc(FALSE), notes = FALSE)"""
    design = {"n": 40, "T": 6, "family": "logit", "dynamics": "dynamic"}
    own = load(tmp_path / "fixest.R", text).values()
    column = study(tmp_path / "out", ["MLE", "feglm"], own, {"design": design, "replications": 3})
    for term in ("x", "lag(y)"):
        for name in ("estimate", "std_error"):
            ours = column("MLE", term, name)
            assert_allclose(column("feglm", term, name), ours, rtol=1e-4, equal_nan=False)


@needs_r
def test_data_and_options_arrive_exactly(tmp_path, plugins):
    given = {"name": "echo", "label": "given", "max_iter": 3, "lambda_": [10, 20], "words": "ab"}
    column = study(tmp_path, ["first_x", "echo", given], [*plugins, first_x])
    assert_array_equal(column("echo"), column("first_x", "d"))
    assert set(column("echo", "d")) == {205} and set(column("given", "d")) == {333}


@needs_r
def test_a_fit_reads_tables_and_lists_by_their_names(plugins):
    x, d, y = np.random.default_rng(0).normal(size=(3, 60))
    panel = {"unit": np.arange(60) // 5, "x": x, "d": d, "y": y}
    columns = np.column_stack([x, d, np.eye(12)[panel["unit"]]])
    slopes, (squares,), *_ = np.linalg.lstsq(columns, y, rcond=None)
    std_errors = np.sqrt(squares / 46 * np.diag(np.linalg.inv(columns.T @ columns)))
    names = ["as_table", "as_list"]
    fits = hospido_mc.fit(
        "y ~ x + d | unit", panel, family="gaussian", estimator=names, plugins=plugins
    )
    for name in names:
        found = fits[name].coefficients
        assert_allclose(found["estimate"][:2], slopes[:2])
        assert_allclose(found["std_error"][:2], std_errors[:2])


@needs_r
def test_one_r_serves_all_batches_with_a_seed_for_each_replication(tmp_path, plugins):
    whole = study(tmp_path / "whole", ["random"], plugins)
    shard = study(tmp_path / "shard", ["random"], plugins, shard="2/2")
    assert len(set(whole("random"))) == 6
    assert_array_equal(shard("random"), whole("random")[1::2])
    assert len({*whole("random", "d"), *shard("random", "d")}) == 1


@needs_r
def test_trouble_in_r_fails_only_its_replication(tmp_path, plugins, capsys):
    config = {"design": {"n": 10, "T": 4, "redraw": "all"}, "replications": 5}
    names = ["first_x", "troubled", "quits", "unnamed"]
    column = study(tmp_path, names, [*plugins, first_x], config)
    fails = column("first_x") > 0
    assert 0 < fails.sum() < 5
    for name, message in [("troubled", "x is positive: é"), ("quits", "R quit with status 3")]:
        assert_array_equal(column(name), np.where(fails, np.nan, 1))
        assert all(message in text for text in column(name, name="failure")[fails])
    assert "named by their terms" in column("unnamed", name="failure")[0]
    printed = capsys.readouterr()
    assert "no line end" in printed.err and not printed.out


@needs_r
def test_a_killed_r_ends_the_study_and_stores_no_failure(tmp_path, plugins):
    with pytest.raises(McsimError, match="R was stopped"):
        study(tmp_path, ["killed"], plugins)
    assert not list(tmp_path.glob("replications/*"))


@needs_r
def test_an_edit_recomputes_even_in_a_sourced_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "source('part.R')\nmine <- function(data) c(x = value(), d = 0)"
    checksums = []
    for value, comment in [(1, ""), (1, ""), (2, ""), (2, " # edited")]:
        (tmp_path / "part.R").write_text(f"value <- function() {value}\n")
        own = load(tmp_path / "mine.R", text + comment)
        checksums.append(own["mine"].fingerprint.checksum)
        assert set(study(tmp_path / "out", ["mine"], own.values())("mine")) == {value}
    assert checksums[0] == checksums[1] and len(set(checksums)) == 3
    with pytest.raises(InputError, match=r"fails when it is loaded: mine\.R:2:\d+: unexpected"):
        load(tmp_path / "mine.R", "a <- 1\nb <- )")
