"""Tiny and degenerate panels must end in an estimate or a named cause, never a traceback."""

from dataclasses import replace

import numpy as np
from cases import CASES, case
from helpers import random_panel
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import hospido_mc
from hospido_mc.estimators import ESTIMATORS
from hospido_mc.failures import EXPLANATIONS
from hospido_mc.study.config.study import load_study
from hospido_mc.study.execution.batch import Batch, join, run_batch

QUICK = {"PS": {"draws": 2}, "RP": {"draws": 10}, "LC": {"starts": 1}, "RE": {"nodes": 5}}
ONLY = {"CML": "logit", "trimmed-LS": "tobit", "FV": "probit", "GEE": "poisson"}
ONLY |= dict.fromkeys(["within", "within-corrected", "FD", "GLS", "AB"], "gaussian")
FORMULAS = [
    "x0 | unit",
    "x0 + x1 | unit[z0]",
    "lag(y) + x0 | unit",
    "x0 | unit[lag(y)]",
    "1 | unit",
]


@settings(max_examples=200)
@given(
    st.sampled_from(sorted(ESTIMATORS)),
    st.sampled_from([key for key in CASES if key != "gamma censored"]),
    st.sampled_from(FORMULAS),
    st.tuples(st.integers(1, 6), st.integers(1, 6), st.integers(0, 99)),
    st.sampled_from(["", "constant y", "constant x", "same x", "huge x", "perfect"]),
)
def test_fits(name, key, formula, shape, fault):
    key, (n, T, seed) = ONLY.get(name, key), shape
    family, values, _ = case(key)
    panel = random_panel(seed, n, T, slopes=["dummy"], gaps=0.1, family=family, ancillary=values)
    data = {"unit": panel.unit, "period": panel.time, "y": panel.y, "z0": panel.z[0]}
    data |= {"x0": panel.x[0], "x1": panel.x[1]}
    data |= {
        "constant y": {"y": np.repeat(panel.y[:1], panel.n_rows)},
        "constant x": {"x0": np.ones(panel.n_rows)},
        "same x": {"x1": panel.x[0]},
        "huge x": {"x0": 1e100 * panel.x[0]},
        "perfect": {"x0": panel.y},
    }.get(fault, {})
    options = QUICK.get(name[:2], {}) | ({} if key == "tobit" else CASES[key][0])
    try:
        fits = hospido_mc.fit(
            f"y ~ {formula}", data, time="period", family=family.name, estimator=name, **options
        )
    except hospido_mc.FitError as error:
        assert any(reason in str(error) for reason in EXPLANATIONS)
        return
    except hospido_mc.InputError:
        return
    assert np.isfinite(fits[name].coefficients.estimate).all()
    assert name in fits.format("text", partial_effects=True) and fits.format("json")
    if fits[name].has_effects:
        assert len(fits[name].predict()) == panel.n_rows and len(fits[name].unit_effects())


@settings(max_examples=25)
@given(
    st.sampled_from(sorted(set(ESTIMATORS) - {"RP", "LC", "GEE"})),
    st.sampled_from(["probit", "ordered-logit", "negbin", "gaussian", "tobit", "weibull censored"]),
    st.sampled_from(["static", "dynamic"]),
    st.sampled_from(["scalar", "multiple"]),
    st.integers(1, 5),
)
def test_a_failing_replication_does_not_disturb_its_batch(name, key, dynamics, effects, n):
    key = ONLY.get(name, key)
    family, values, _ = case(key)
    design = {"family": {"name": family.name, **CASES[key][0]}, "n": n, "T": 4, "attrition": 0.2}
    design |= {"dynamics": dynamics, "effects": effects, "redraw": "all"}
    design["parameters"] = dict(zip(family.ancillary, values, strict=True)) | {"theta2": -0.2}
    try:
        study = load_study(
            {"design": design, "estimators": {"name": name, **QUICK.get(name[:2], {})}}
        )
    except hospido_mc.InputError:
        return
    batch = Batch(study.cases[0].design, study.streams, (1, 2, 3, 4), study.cases[0].methods)
    (together,) = run_batch(batch)
    alone = join([run_batch(replace(batch, replications=(r,)))[0] for r in batch.replications])
    assert list(together.failure) == list(alone.failure)
    assert_array_equal([together.estimate, together.std_error], [alone.estimate, alone.std_error])
