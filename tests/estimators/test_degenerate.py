"""Tiny and degenerate panels must end in an estimate or a named cause, never a traceback."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import CASES, case
from helpers import ROOT, random_panel
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import hospido_mc
from hospido_mc.core.roles import Role
from hospido_mc.estimators import ESTIMATORS
from hospido_mc.families import FAMILIES, family_class, get_family
from hospido_mc.study.config.study import load_study
from hospido_mc.study.execution.batch import Batch, join, run_batch

QUICK = {
    "PB": {"draws": 39},
    "PS": {"draws": 2},
    "RP": {"draws": 10},
    "LC": {"starts": 1},
    "RE": {"nodes": 5},
    "RE-gamma": {},
    "EC": {"starts": 1},
    "NP": {"draws": 19},
    "mixture-probit": {"starts": 1},
    "Gibbs": {"draws": 200, "burn_in": 50},
}
ONLY = {"CML": "logit", "trimmed-LS": "tobit", "FV": "probit", "GEE": "poisson"}
ONLY |= dict.fromkeys(["within", "within-corrected", "FD", "GLS", "AB"], "gaussian")
ONLY |= dict.fromkeys(["RC-probit", "mixture-probit", "Gibbs"], "probit")
ONLY |= {
    "RE-gamma": "poisson",
    "Pitt-Lee": "frontier",
    "Swamy": "gaussian",
    "NP-mixture": "gaussian",
}
ONLY |= {"GMM": "poisson", "max-score": "probit"}
STATIC, SLOPE, DYNAMIC, LAG_SLOPE, EMPTY = FORMULAS = (
    "x0 | unit",
    "x0 + x1 | unit[z0]",
    "lag(y) + x0 | unit",
    "x0 | unit[lag(y)]",
    "1 | unit",
)
FAULTS = ("", "constant y", "constant x", "same x", "huge x", "perfect")

# estimator: (the formulas that it takes, what it says of the others)
LIMITED = {
    "CML": ([STATIC], "static model with unit intercepts only|no common parameter"),
    "trimmed-LS": ([STATIC], "static model with a regressor and unit intercepts only"),
    "FV": ([STATIC, DYNAMIC, EMPTY], "unit intercepts only"),
    "FD": ([STATIC, DYNAMIC], "not unit slopes|has no regressor"),
    "AB": ([DYNAMIC], "not unit slopes|needs a lagged outcome"),
    "Swamy": ([STATIC, SLOPE, EMPTY], "no lagged outcome"),
    "RC-probit": ([SLOPE], "no slope is random|no lagged outcome"),
    "mixture-probit": ([STATIC, SLOPE, DYNAMIC, LAG_SLOPE], "needs a regressor"),
    "NP-mixture": ([EMPTY], "takes no regressors"),
    "GMM": ([STATIC, DYNAMIC], "a regressor, and unit intercepts only|no common parameter"),
    "max-score": (["x0 + x1 | unit"], "two or more regressors|no common parameter"),
    "within-corrected": ([DYNAMIC], "first-order autoregression with unit intercepts only"),
}
for name in ("AH-concentrated", "AH-intercept", "PS1", "PS2", "PS3"):
    LIMITED[name] = ([STATIC, SLOPE, DYNAMIC, LAG_SLOPE], "no common parameter")


def quick(name):
    return QUICK.get(name, QUICK.get(name[:2], {}))


def formulas_for(name, key):
    formulas = LIMITED[name][0] if name in LIMITED else FORMULAS
    binary_or_gaussian = key in ("probit", "logit", "cloglog", "gompertz", "gaussian")
    if name.startswith(("PS", "PB")) and not binary_or_gaussian:
        return [formula for formula in formulas if formula != LAG_SLOPE]
    return formulas


def documented_failures():
    """The names in the table of failures in docs/methods.md."""
    text = (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    table = text.split("| Failure | Meaning |")[1].split("\n\n")[0]
    return re.findall(r"`([\w-]+)`", " ".join(re.findall(r"^\|([^|]*)\|", table, re.M)))


def tiny_frame(key, n, T, seed, fault=""):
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
    return pd.DataFrame(data)


def fit(name, key, formula, data):
    options = quick(name) | ({} if key == "tobit" else CASES[key][0])
    model = {"time": "period", "family": key.split()[0], "estimator": name}
    return hospido_mc.fit(f"y ~ {formula}", data, **model, **options)


def grounds_for_refusal(name, key, formula, data):
    """The words of each refusal that these data deserve, worked out from the data alone."""
    if data.empty:
        return ["has no periods"]
    grounds, lagged = [], "lag(y)" in formula
    steps = data.groupby("unit").period.diff()
    usable = data[steps == 1] if lagged else data
    if formula.startswith("1 |"):
        grounds.append("no common parameter")
    if usable.unit.nunique() == 1:
        grounds.append("need at least 2 clusters")
    if usable.empty:
        grounds.append("no row has everything that the formula needs")
    if not (usable.groupby("unit").period.diff() == 1).any():
        grounds.append("no unit has two usable rows in adjacent periods")
    if (steps > 1).any() and (lagged or name == "FD"):
        grounds.append("cross a gap")
    if formula == EMPTY and not CASES[key][1]:
        grounds.append("no common parameter")
    if name == "DJ" and not (usable.groupby("unit").size() >= 4).any():
        grounds.append("needs at least 4 periods")
    if name == "NP-mixture" and not (usable.groupby("unit").size() >= 3).any():
        grounds.append("needs at least 3 periods")
    if key.startswith("ordered"):
        seen = usable.y.nunique()
        if seen < CASES[key][0].get("categories", 3) or seen <= usable.y.max() - usable.y.min():
            grounds.append("consecutive whole values")
    return grounds


@st.composite
def applicable_fits(draw):
    name = draw(st.sampled_from(sorted(ESTIMATORS)))
    key = ONLY.get(name) or draw(st.sampled_from([k for k in CASES if k != "gamma censored"]))
    return name, key, draw(st.sampled_from(formulas_for(name, key)))


def test_a_constant_count_is_a_named_failure():
    data = tiny_frame("poisson", n=6, T=6, seed=1).assign(y=1)
    with pytest.raises(hospido_mc.FitError, match="the outcome does not vary"):
        fit("MLE", "poisson", STATIC, data)


def test_fits():
    failures, endings = documented_failures(), Counter()
    size = st.sampled_from(range(6, 0, -1))  # Hypothesis favours the first, and 1 is soon refused

    @settings(max_examples=200)
    @given(applicable_fits(), size, size, st.integers(0, 99), st.sampled_from(FAULTS))
    def check(model, n, T, seed, fault):
        name, key, formula = model
        data = tiny_frame(key, n, T, seed, fault)
        try:
            fits = fit(name, key, formula, data)
        except hospido_mc.FitError as error:
            assert any(failure in str(error) for failure in failures)
            endings["failure"] += 1
        except hospido_mc.InputError as error:
            grounds = grounds_for_refusal(name, key, formula, data)
            assert any(words in str(error) for words in grounds)
            endings["refusal"] += 1
        else:
            assert np.isfinite(fits[name].coefficients.estimate).all()
            assert name in fits.format("text", partial_effects=True) and fits.format("json")
            if fits[name].has_effects:
                assert len(fits[name].predict()) == len(data) and len(fits[name].unit_effects())
            endings["estimate"] += 1

    check()
    assert endings["refusal"] < endings.total() / 4 < endings["estimate"], endings


def tiny_joint_frame(name, n, T, seed, fault):
    """With the outcomes y and s of a family with several indices."""
    data, family = tiny_frame("gaussian", n, T, seed), get_family(name)
    rng, x0, x1 = np.random.default_rng(seed), data.x0.to_numpy(), data.x1.to_numpy()
    eta = [0 * x0, x0, x1] if family.relative else [x0, x1]
    noise = family.noise(rng, (len(data),))
    outcomes = family.draw_jointly(eta, np.zeros(len(family.ancillary)), noise)
    y, s = outcomes[0], outcomes[-1]
    changes = {
        "constant y": {"y": 1.0},
        "constant x": {"x0": 1.0},
        "same x": {"x1": x0},
        "huge x": {"x0": 1e100 * x0},
        "perfect": {"x0": np.nan_to_num(y)},
        "constant s": {"s": seed % 2},
        "same outcomes": {"y": s},
    }
    return data.assign(**({"y": y, "s": s} | changes.get(fault, {})))


def test_fits_with_several_indices():
    failures, endings = documented_failures(), Counter()
    families = st.sampled_from([name for name in FAMILIES if family_class(name).multi_index])
    size, faults = st.sampled_from(range(8, 0, -1)), [*FAULTS, "constant s", "same outcomes"]
    refusals = (
        "has no periods|no row has everything|adjacent periods|cross a gap|at least 4 periods|"
        "no common parameter|categories, but the outcome has 1|with one row a unit|"
        "at least 2 clusters"
    )

    @settings(max_examples=60)
    @given(
        st.tuples(families, size, size, st.integers(0, 99), st.sampled_from(faults)),
        st.sampled_from(["MLE", "DJ", "pooled", "RE", "RP"]),
        st.sampled_from([STATIC, DYNAMIC, EMPTY]),
        st.sampled_from(["x1", "x0 + x1", "1"]),
    )
    def check(frame, name, formula, second):
        role = family_class(frame[0]).role
        equation = role and f"{'' if role is Role.SHIFTS else 's '}~ {second}"
        model = {"family": frame[0], "equation": equation, "time": "period", "estimator": name}
        if name in QUICK:  # many of these never converge, and each step is slow
            model |= quick(name) | {"max_iterations": 15}
        try:
            fits = hospido_mc.fit(f"y ~ {formula}", tiny_joint_frame(*frame), **model)
        except hospido_mc.FitError as error:
            assert any(failure in str(error) for failure in failures)
            endings["failure"] += 1
        except hospido_mc.InputError as error:
            assert re.search(refusals, str(error))
            endings["refusal"] += 1
        else:
            assert np.isfinite(fits[name].coefficients.estimate).all()
            assert name in fits.format("text", margins=True) and fits.format("json")
            endings["estimate"] += 1

    check()
    assert endings["estimate"] > endings.total() / 10, endings


@pytest.mark.parametrize(
    ("name", "formula"),
    [(name, f) for name, (taken, _) in LIMITED.items() for f in FORMULAS if f not in taken],
)
def test_a_formula_that_does_not_apply_is_refused_with_its_cause(name, formula):
    key = ONLY.get(name, "probit")
    with pytest.raises(hospido_mc.InputError, match=f"does not apply.*({LIMITED[name][1]})"):
        fit(name, key, formula, tiny_frame(key, n=20, T=6, seed=1))


def test_ps_refuses_a_slope_on_a_lagged_count():
    with pytest.raises(hospido_mc.InputError, match="in a binary or gaussian model"):
        fit("PS1", "poisson", LAG_SLOPE, tiny_frame("poisson", n=20, T=6, seed=1))


# The formula of each preset design, by its dynamics and effects.
PRESETS = {
    STATIC: ("static", "scalar"),
    SLOPE: ("static", "multiple"),
    DYNAMIC: ("dynamic", "scalar"),
    LAG_SLOPE: ("dynamic", "multiple"),
}


@st.composite
def applicable_designs(draw):
    name = draw(
        st.sampled_from(
            sorted(set(ESTIMATORS) - {"RP", "LC", "NP-mixture", "Pitt-Lee", "GEE", "max-score"})
        )
    )
    keys = ["probit", "ordered-logit", "negbin", "gaussian", "tobit", "weibull censored"]
    key = ONLY.get(name) or draw(st.sampled_from(keys))
    presets = [PRESETS[formula] for formula in formulas_for(name, key) if formula in PRESETS]
    if key in ("poisson", "negbin"):  # a positive slope on a lagged count can overflow
        presets = [preset for preset in presets if preset != PRESETS[LAG_SLOPE]]
    return name, key, *draw(st.sampled_from(presets))


@settings(max_examples=25)
@given(applicable_designs(), st.integers(1, 5))
def test_a_failing_replication_does_not_disturb_its_batch(model, n):
    name, key, dynamics, effects = model
    family, values, _ = case(key)
    design = {"family": {"name": family.name, **CASES[key][0]}, "n": n, "T": 4, "attrition": 0.2}
    if name == "trimmed-LS":
        design["family"] = "tobit"  # it takes no upper limit
    design |= {"dynamics": dynamics, "effects": effects, "redraw": "all"}
    design["parameters"] = dict(zip(family.ancillary, values, strict=True))
    if effects == "scalar":
        design["parameters"]["theta2"] = -0.2
    try:
        study = load_study({"design": design, "estimators": {"name": name, **quick(name)}})
    except hospido_mc.InputError as error:  # the trial's one unit may leave after a period
        assert n == 1 and "adjacent periods" in str(error)
        return
    batch = Batch(study.cases[0].design, study.streams, (1, 2, 3, 4), study.cases[0].methods)
    (together,) = run_batch(batch)
    alone = join([run_batch(replace(batch, replications=(r,)))[0] for r in batch.replications])
    assert list(together.failure) == list(alone.failure)
    assert_array_equal([together.estimate, together.std_error], [alone.estimate, alone.std_error])
