"""The description of a study's designs is true of the run, and is safe in every format."""

import html
import itertools
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from drawn_designs import GENERAL, draw, with_variables
from helpers import DATA, cli
from scipy import stats

import hospido_mc
from hospido_mc.designs.distributions import DISTRIBUTIONS
from hospido_mc.families import FAMILIES
from hospido_mc.families.outcome_equations import ERROR, INDEX, SECOND_INDEX, outcome_equations
from hospido_mc.formula.arithmetic import OPERATIONS, apply
from hospido_mc.formula.syntax import Node
from hospido_mc.report.description import document
from hospido_mc.report.description.maths import letters
from hospido_mc.report.description.notation import Notation, Symbol
from hospido_mc.report.description.sections import describe_study
from hospido_mc.report.description.statements import products
from hospido_mc.report.description.stored_design import Level
from hospido_mc.study.config.study import load_study
from hospido_mc.study.storage.manifest import describe, read_manifest

SMALL = GENERAL | {"n": 30}
HOSTILE = "50% & $x_1$ {} \\input{z} <b>#"
EVERYTHING = {
    "label": HOSTILE,
    "family": {"name": "tobit", "upper": 2},
    "n": 30,
    "T": [4, 6],
    "burn_in": 10,
    "parameters": {"beta_x": 1, "rho": [0.2, 0.5], "sigma": 1},
    "variables": {
        "state": {"unit": "ceil(i / 5)"},
        "g": {"period": "0.5 * lag(g) + normal(0, 2)", "redraw": "always"},
        "c": {"by": "state^t", "value": "gamma(2, 3) - chi2(4)"},
        "log_wage": {"row": "lag(log_wage) / 2 + uniform(-1, 1)", "initial": "exponential(2)"},
        "alpha": {"unit": "mean(c) / 9 + mean(log_wage^2)^2 / 99 + pnorm(at(c, T))"},
    },
    "index": "alpha + g + beta_x * log_wage + rho * lag(y)",
    "initial_outcome": "min(2, max(0, alpha))",
    "errors": ["0.6 * lag(errors) + normal(0, 0.8)", "student(5) * sqrt(3 / 5)"],
    "attrition": "plogis(-3 + lag(y))",
    "model": "y ~ log_wage + lag(y) | unit + t",
    "truth": {"sigma": "skip"},
    "null": {"log_wage": 0},
    "cluster": "state",
    "subset": "t > 1",
}


def manifest_of(design, **more):
    study = load_study({"design": design, "estimators": "MLE"} | more)
    return json.loads(json.dumps(describe(study, None)))


def text_of(manifest):
    return " ".join(document.as_text(describe_study(manifest)).split())


def notation():
    levels = {"a": Level.UNIT, "g": Level.PERIOD, "b": Level.STUDY, "theta1": Level.STUDY}
    return Notation({name: Symbol.of(name, level) for name, level in levels.items()}, letters("v"))


@pytest.fixture(scope="module")
def everything():
    return manifest_of([EVERYTHING, SMALL], seed=7, replications=40, design_draws=4)


@pytest.mark.parametrize(
    ("expression", "written"),
    [
        ("normal(b, 2)", "z_it ~ N(b, 2^2)"),
        ("normal(0, b + 1)", "z_it ~ N(0, (b + 1)^2)"),
        ("normal(0, sqrt(b))", "z_it ~ N(0, b)"),
        ("exponential(2)", "z_it ~ Exponential(mean = 2)"),
        ("a + g + theta1 * lag(y, 2)", "z_it = a_i + g_t + θ_1 y_{i,t-2}"),
        ("lag(lag(x) * t + a)", "z_it = x_{i,t-2} (t-1) + a_i"),
        ("at(lag(x), 3) + mean(x)", "z_it = x_i2 + bar(x)_i"),
        ("of(a, t) * a", "z_it = a_t a_i"),
        ("x > 0 and (a or not g == 1)", "z_it = 1{x_it > 0 and (a_i ≠ 0 or not (g_t = 1))}"),
        ("x + normal(0, 1) > 0", "z_it = 1{x_it + v_it^{(z)} > 0}, with v_it^{(z)} ~ N(0, 1)"),
        ("2 * 3 * 1e-7", "z_it = 2 · 3 (10^{-7})"),
        ("novel(x, 2)", "z_it = novel(x_it, 2)"),
        ("x @ 2", "z_it is x @ 2"),
    ],
)
def test_expressions_take_the_usual_notation(expression, written):
    assert document.plain(notation().equation(Symbol.of("z", Level.ROW), expression)) == written


def test_the_notation_keeps_the_value_of_random_arithmetic():
    rng = np.random.default_rng(0)

    def tree(depth):
        if depth == 0 or rng.random() < 0.2:
            return Node("number", str(rng.integers(2, 6)))
        if rng.random() < 0.2:
            return Node("operator", "-", (tree(depth - 1),))
        operator = str(rng.choice(list("+-*/^")))
        right = Node("number", "2") if operator == "^" else tree(depth - 1)
        return Node("operator", operator, (tree(depth - 1), right))

    def value(node):
        if node.kind == "number":
            return np.array(float(node.value))
        return apply(node, [value(arg) for arg in node.args])

    for node in (tree(4) for _ in range(300)):
        if np.isfinite(value(node)):
            written = document.plain(notation().value(node))
            # A product that is written by juxtaposition binds more tightly than a division.
            assert not re.search(r"/[\d^]+ [(·]", written)
            python = re.sub(r"(?<=[\d)]) (· )?(?=[\d(])", "*", written).replace("^", "**")
            assert eval(python) == pytest.approx(float(value(node))), written


def test_a_design_is_described_in_full(everything):
    text = text_of(everything)
    for statement in [
        "y_it = min(2, max(0, η_it + σ ε_it))",
        "η_it = α_i + g_t + β_x · log_wage_it + ρ y_{i,t-1}",
        "ε_it = 0.6 ε_{i,t-1} + v_it^{(ε)}, with v_it^{(ε)} ~ N(0, 0.8^2) or ε_it =",
        "once for each group of state^t",
        "starts in period -10",
        "log_wage_{i,-10} ~ Exponential(mean = 2)",
        "y_{i,-10} = min(2, max(0, α_i))",
        "leaves for good with probability Λ(-3 + y_{i,t-1})",
        "every combination of ρ ∈ {0.2, 0.5} and T ∈ {4, 6}",
        "apart from those of g, are made in 4 sets",
        "unit effects, effects of t and common coefficients on log_wage_it and y_{i,t-1}",
        "rows with t > 1",
        "clustered by state",
        "the null that it is 0",
        "40 replications, and the seed is 7",
    ]:
        assert text.count(statement) == 1, statement


def test_the_stated_first_period_is_the_simulated_one():
    block = with_variables(clock="lag(clock) + 1") | {"n": 30, "burn_in": 3}
    block |= {"index": "b * x + lag(y, 2) / 2"}
    first = int(re.search(r"starts in period (-?\d+)", text_of(manifest_of(block)))[1])
    (clock,) = draw(block, "clock")
    assert clock[0, -1] == block["T"] - first + 1


def test_what_holds_in_some_designs_names_them():
    design = {"n": 30, "T": [4, 6], "dynamics": ["static", "dynamic"]}
    text = text_of(manifest_of(design, estimators=["MLE", {"name": "DJ", "where": {"T": 6}}]))
    assert text.count("x_it ~ N(0, 1)") == 1 and "Design" not in text
    assert "θ_2 d_it [static]" in text and "θ_2 y_{i,t-1} [dynamic]" in text
    assert "jackknife [T = 6]" in text


def test_a_ragged_grid_is_stated_with_just_its_points():
    rng = np.random.default_rng(1)
    for _ in range(50):
        points = {tuple(rng.integers(3, size=3)) for _ in range(rng.integers(1, 20))}
        grids = products([dict(zip("abc", point, strict=True)) for point in points])
        stated = [point for grid in grids for point in itertools.product(*grid.values())]
        assert sorted(stated) == sorted(points)


def test_pairs_missing_rows_and_targets_are_described():
    block = with_variables(c="log(n)", u={"unit": "normal(0, 1)"}, x="-c * abs(u - of(u, t))")
    block["variables"]["x"] = block["variables"].pop("x")  # which is drawn last
    block |= {"n": 12, "T": 12, "observed": "i != t and y >= 0", "targets": {"half": "b / 2"}}
    text = text_of(manifest_of(block))
    assert "c = log(n)" in text and "x_it = -c |u_i - u_t|" in text
    assert "observed only if i ≠ t and y_it ≥ 0" in text
    assert "half = b/2, whose true value is 0.5" in text and "The setting" not in text


def test_our_symbols_keep_clear_of_the_users():
    block = with_variables(eta="normal(0, 1)", epsilon="x + normal(0, 1)", v1="1") | {"n": 30}
    text = text_of(manifest_of(block))
    assert "y_it = 1{μ_it + u_it > 0}" in text and "ε_it = x_it + w_it" in text


def test_an_unknown_key_or_family_is_stated():
    manifest = manifest_of(SMALL)
    manifest["designs"][0]["definition"] |= {"novel.key": "a_b", "family": "mine"}
    text = text_of(manifest)
    assert "The setting novel.key is a_b." in text and "own family mine" in text


def test_a_generator_and_a_data_file_are_named():
    manifest = manifest_of(SMALL)
    definition = manifest["designs"][0]["definition"]
    definition["data"] = "panel.csv"
    assert "come from the file panel.csv" in text_of(manifest)
    del definition["data"], definition["index"], definition["variables.x"]
    definition["generator"] = "mine"
    assert "own function mine draws the data" in text_of(manifest) and "η" not in text_of(manifest)


@pytest.mark.parametrize("folder", ["format-1", "release-1.1.0", "designs-of-1.0.0"])
def test_an_old_folder_says_what_it_lacks(folder):
    manifest = read_manifest(DATA / folder)
    text = text_of(manifest)
    assert "did not store a design's equations" in text and "η" not in text
    assert f"the seed is {manifest['seed']}" in text


def test_a_users_text_stays_text(everything):
    blocks = describe_study(everything)
    assert HOSTILE in document.as_text(blocks)
    assert html.escape(HOSTILE) in document.as_html(blocks)
    assert r"\input" not in document.as_latex(blocks)


def test_run_and_report_write_the_same_description(tmp_path):
    config = {"design": SMALL, "estimators": "MLE"}
    hospido_mc.run(config, tmp_path, reps=3, jobs=1, figures=False)
    written = (tmp_path / "design.tex").read_bytes()
    assert rb"x_{it} \sim N(0," in written
    assert "<i>x</i><sub><i>i</i><i>t</i></sub>" in (tmp_path / "report.html").read_text("utf-8")
    (tmp_path / "design.tex").unlink()
    cli("report", tmp_path, "--no-figures")
    assert (tmp_path / "design.tex").read_bytes() == written


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_with_amsmath_alone_and_fits_the_page(everything, tmp_path):
    calls = [f"{name}({', '.join('x' * count)})" for name, count in OPERATIONS if name[0].isalpha()]
    calls += [f"{name}({', '.join('b' * len(d.arguments))})" for name, d in DISTRIBUTIONS.items()]
    calls += ["inlist(x, 1, 2)", "inrange(x, 1, 2)", "missing(`a $ é_%`)", "x % 2", "1e-7"]
    lines = [notation().equation(Symbol.of("z", Level.ROW), f"{call}^2") for call in calls]
    lines += [notation().equation(Symbol.of("z", Level.ROW), " + ".join(calls))]
    blocks = describe_study(everything)
    blocks += [document.Block(document.Kind.EQUATIONS, [line]) for line in lines]
    (tmp_path / "design.tex").write_text(document.as_latex(blocks), encoding="ascii")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{amsmath}\begin{document}\input{design}\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout[-2000:]


def test_every_family_has_its_equations():
    assert all(outcome_equations(name) for name in FAMILIES)


SIGMA, SHAPE = {"sigma": 1.7}, {"shape": 2.5}


@pytest.mark.parametrize(
    ("family", "parameters"),
    [
        *((name, {}) for name in ("probit", "logit", "cloglog", "gompertz", "poisson")),
        *((name, SIGMA) for name in ("tobit", "lognormal", "loglogistic")),
        *((name, SHAPE) for name in ("weibull", "gamma")),
        *(({"name": "nonlinear", "mean": m}, {"sigma2": 0.2}) for m in ("exp", "logit", "probit")),
        *(({"name": "frontier", "cost": c}, SIGMA | {"lambda": 2}) for c in (False, True)),
        ("exponential", {}),
        ("gaussian", {"sigma2": 3}),
        ("negbin", {"size": 2}),
        ("ordered-probit", {"cut2": 1}),
        ({"name": "ordered-logit", "categories": 4, "lowest": 1}, {"cut2": 1, "cut3": 2}),
        ({"name": "tobit", "lower": -1, "upper": 2}, SIGMA),
        ({"name": "interval", "cuts": [-1, 0.5, 2]}, SIGMA),
        ("zip", {}),
        ("bivariate-probit", {"rho": 0.6}),
        ("bivariate-poisson", {}),
        ("common-shock-poisson", {"shock": 0.7}),
    ],
    ids=str,
)
def test_a_familys_equations_draw_what_the_family_draws(family, parameters):
    name = family if isinstance(family, str) else family["name"]
    block = GENERAL | {"family": family, "n": 1500, "parameters": {"b": 0} | parameters}
    block |= {"index": "0.6 + b * x"}
    has_second = bool(outcome_equations(name).second)
    if has_second:
        block |= {"indices": {"s": "-0.3 + b * x"}, "equation": "s ~ x"}
    elif name == "zip":
        block |= {
            "indices": {"zero": "-0.3 + b * x"},
            "equation": "~ x",
            "truth": {"zero ~ (Intercept)": "skip"},
        }
    equations = outcome_equations(manifest_of(block)["designs"][0]["definition"]["family"])

    def filled(text):
        return text.replace(INDEX, "0.6").replace(SECOND_INDEX, "(-0.3)").replace(ERROR, "e")

    stated = {"e": equations.error or "0", "one": equations.outcome, "two": equations.second or "0"}
    block["variables"] = GENERAL["variables"] | {key: filled(text) for key, text in stated.items()}
    y, second, one, two = draw(block, "y", "s" if has_second else "two", "one", "two")
    # The sum tells pairs of outcomes apart, so their dependence is compared too.
    drawn, said = (y + 0.01 * second).ravel(), (one + 0.01 * two).ravel()
    assert stats.ks_2samp(drawn, said, method="asymp").pvalue > 1e-4
