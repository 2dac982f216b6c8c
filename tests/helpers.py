"""Panels and brute-force fits that share no code with the estimators under test."""

import csv
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import optimize, special

from hospido_mc.cli import mcsim
from hospido_mc.core.panel import Panel, offsets
from hospido_mc.estimators import get_estimator
from hospido_mc.estimators.base import Problem
from hospido_mc.failures import as_text
from hospido_mc.families import get_family
from hospido_mc.formula.columns import Columns
from hospido_mc.formula.model import build_model
from hospido_mc.formula.spellings.vocabulary import ALL_COLUMNS
from hospido_mc.formula.terms import expand_formula, split_formula
from hospido_mc.options import read_options
from hospido_mc.solvers.settings import Solver
from hospido_mc.study.draws import Draws
from hospido_mc.study.inference import Inference

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "hospido_mc"]


def cli(*args, status=0):
    """Run a command in this process."""
    result = CliRunner().invoke(mcsim, [str(arg) for arg in args], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def shell(*args, status=0, **options):
    """Run a command in a process of its own."""
    command = [*COMMAND, *map(str, args)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result


def besides_bias(result):
    """Return a fit's warnings, but for the one of bias that most short panels get."""
    return [warning for warning in result.warnings if " is biased here" not in warning]


def read_rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def figures(folder):
    """summary.csv as text, times aside."""
    return [row | {"seconds": ""} for row in read_rows(Path(folder) / "summary.csv")]


def estimate(name, panel, family="probit", solver="ENR", vcov="observed", null=(), **options):
    family = get_family(family) if isinstance(family, str) else family
    solver = Solver(solver) if isinstance(solver, str) else solver
    estimator = get_estimator(name)
    seeds = tuple((7, p) for p in range(panel.n_panels))
    problem = Problem(panel, family, solver, vcov, seeds, null=dict(null))
    options = read_options(estimator.options, options, name)
    result = problem.timed(lambda problem: estimator.estimate(problem, **options))[0]
    return replace(result, failure=as_text(result.failure))


def stored_panel(name, formula):
    table = np.genfromtxt(DATA / Path(name).name, delimiter=",", names=True)
    start = offsets(np.unique(table["unit"], return_counts=True)[1])
    columns = {name: table[name] for name in table.dtype.names}
    time, panels = table["period"].astype(int), np.array([0, len(start) - 1])
    return build_model(parse_formula(formula), Columns(columns, start, time, panels)).panel


def random_panel(
    seed, n=25, T=10, k=2, slopes=(), gaps=0.0, panels=1, family="probit", ancillary=(), beta=0.5
):
    """`slopes` lists 'dummy' or 'continuous' variables; `gaps` is the share of missing rows."""
    rng = np.random.default_rng(seed)
    family = get_family(family) if isinstance(family, str) else family
    rows = panels * n * T
    x = rng.normal(size=(k, rows))
    z = [
        rng.normal(size=rows) if kind == "continuous" else rng.random(rows) < 0.5 for kind in slopes
    ]
    z = np.array(z, dtype=float).reshape(len(slopes), rows)
    eta = (
        beta * x.sum(axis=0) + 0.3 * z.sum(axis=0) + np.repeat(0.5 * rng.normal(size=panels * n), T)
    )
    phi = family.internal(np.array([ancillary], dtype=float))[0]
    panel = Panel(
        y=family.draw(eta, phi, family.noise(rng, (rows,))),
        x=x,
        z=z,
        time=np.tile(np.arange(T), panels * n),
        unit_start=np.arange(panels * n + 1) * T,
        panel_start=np.arange(panels + 1) * n,
        x_names=tuple(f"x{j}" for j in range(k)),
        z_names=tuple(f"z{j}" for j in range(len(slopes))),
    )
    return panel.where(rng.random(rows) >= gaps)


def dummies(panel):
    """The unit dummies and their products with the slope variables, (rows, columns)."""
    own = np.eye(panel.n_units)[panel.unit]
    return np.hstack([own, *(own * z[:, None] for z in panel.z)])


def separable(signed):
    """The rows that some direction moves up while it moves none down: one program per row."""
    bounds = [(-1, 1)] * signed.shape[1]
    best = [
        optimize.linprog(-row, -signed, np.zeros(len(signed)), bounds=bounds).fun for row in signed
    ]
    return np.array(best) < -1e-7


def probit_terms(y, eta):
    """The log likelihood and its first two derivatives, from scipy."""
    sign = 2 * y - 1
    score = sign * np.sqrt(2 / np.pi) / special.erfcx(-sign * eta / np.sqrt(2))
    return special.log_ndtr(sign * eta), score, -score * (score + eta)


def differences(function, point, step=1e-5):
    """Central differences of a scalar or array function, with the point's axis first."""
    moves = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in moves])


def check_blocks(objective, sample):
    """The gradient and Hessian in the common parameters and the first block's effects."""
    q = sample.q

    def blocks(point):
        alpha = sample.alpha.copy()
        alpha[:, 0] = point[:q]
        objective.evaluate(point[None, q:].copy(), alpha, np.array([0]))
        return objective.blocks

    def gradient(point):
        return np.r_[blocks(point).unit_gradient[:, 0], objective.blocks.gradient[0]]

    point = np.r_[sample.alpha[:, 0], sample.theta[0]] + 0.02
    numerical = differences(lambda v: blocks(v).value[0], point)
    assert_allclose(gradient(point), numerical, rtol=1e-6, atol=1e-6)
    numerical = differences(gradient, point)
    hessian = np.zeros_like(numerical)
    hessian[:q], hessian[q:, q:] = blocks(point).unit_hessian[..., 0], objective.blocks.hessian[0]
    assert_allclose(np.triu(hessian), np.triu(numerical), rtol=1e-6, atol=1e-6)


def dynamic_frame(seed, n=80, T=8):
    """A user's panel: a dynamic probit y, a linear v, a count, and the regressors x, w and g."""
    rng = np.random.default_rng(seed)
    effect, (x, w) = rng.normal(size=(n, 1)) / 2, rng.normal(size=(2, n, T))
    y = np.zeros((n, T), dtype=int)
    for t in range(T):
        y[:, t] = effect[:, 0] + 0.7 * x[:, t] + 0.8 * y[:, t - 1] - 0.4 + rng.normal(size=n) > 0
    columns = {"unit": np.arange(n)[:, None] + 1, "year": 2000 + np.arange(T), "x": x, "w": w}
    columns |= {"y": y, "v": 2 * effect + x + rng.normal(size=(n, T))}
    columns["count"] = rng.poisson(np.exp(1 + effect + x / 2) * rng.gamma(2, 0.5, (n, T)))
    columns["g"] = rng.choice(list("abc"), (n, T))
    return pd.DataFrame({name: np.broadcast_to(c, (n, T)).ravel() for name, c in columns.items()})


def replications(error, std_error, design_draws=1, **target):
    """Return successful fits of a parameter that take turns with the draws. `target` may set its
    truth, which is otherwise 0, and its null.
    """
    count, blank = len(error), np.full(len(error), "", dtype=object)
    numbers, seconds = np.arange(1, count + 1), np.zeros(count)
    target = {"term": "x", "name": "x", "truth": 0.0} | target
    estimate = target["truth"] + error[:, None]
    draws = Draws(("x",), numbers, estimate, std_error[:, None], blank, seconds, blank)
    return Inference(draws, target, 0.95, design_draws)


def parse_formula(text):
    """Return the Formula that `text` describes, taking every name as a column."""
    return expand_formula(split_formula(text).respelt(ALL_COLUMNS))
