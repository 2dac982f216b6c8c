"""One rule says which estimator to use, and every place that gives advice follows it."""

import re

import numpy as np
import pytest
from helpers import ROOT, cli

from hospido_mc import fit
from hospido_mc.estimators.advice import REASONS, RULES, advise
from hospido_mc.estimators.description import Setting
from hospido_mc.fitting.data.load import load
from hospido_mc.fitting.request import read_request


def data(n=120, T=6):
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(n * T), T)
    x = rng.normal(size=n * T)
    index = rng.normal(size=n)[unit] / 2 + x / 2
    return {
        "unit": unit,
        "t": t,
        "firm": rng.integers(40, size=n * T),
        "x": x,
        "w": rng.normal(size=n * T),
        "binary": 1.0 * (index + rng.normal(size=n * T) > 0),
        "count": rng.poisson(np.exp(index)),
        "spell": np.exp(index) * rng.exponential(size=n * T),
        "linear": index + rng.normal(size=n * T),
        "choice": rng.integers(3, size=n * T),
    }


def first_advice(formula, family, time="t", **options):
    request = read_request(
        formula,
        time=time,
        family=family,
        equation=None,
        estimator="MLE",
        reading={"encoding": None, "decimal": None, "sheet": None, "missing": ()},
        sampling={"subset": None, "weights": None, "cluster": None},
        settings={},
        options=options,
    )
    panel = load(request, data()).model.panel
    chosen = request.family.for_outcome(panel.y, request.family_options)
    return next(advise(Setting.of(chosen, panel, timed=time is not None)))


@pytest.mark.parametrize(
    ("formula", "family", "expected"),
    [
        ("count ~ x | unit", "poisson", "MLE"),
        ("count ~ x | unit + firm", "poisson", "MLE"),
        ("count ~ x + lag(count) | unit", "poisson", "PS2"),
        ("spell ~ x | unit", "exponential", "MLE"),
        ("spell ~ x | unit", "weibull", "PS1"),
        ("linear ~ x | unit + firm", "gaussian", "within"),
        ("linear ~ x + lag(linear) | unit", "gaussian", "PS1"),
        ("binary ~ x | unit", "logit", "CML"),
        ("binary ~ lag(binary) | unit", "logit", "CML"),
        ("binary ~ x + lag(binary) | unit", "logit", "PS2"),
        ("binary ~ x | unit[w]", "probit", "PS2"),
        ("binary ~ x | unit + firm", "probit", "FV"),
        ("spell ~ x | unit + firm", "weibull", "HK"),
        ("choice ~ x | unit", "mlogit", "CML"),
    ],
)
def test_the_advised_estimator_fits_the_model(formula, family, expected):
    advice = first_advice(formula, family)
    assert (advice.name, advice.dummies) == (expected, ())
    assert not fit(formula, data(), time="t", family=family, estimator=expected)[expected].failure


def test_censoring_ends_the_exponential_mles_consistency():
    assert first_advice("I(min(spell, 2)) ~ x | unit", "exponential", limit=2).name == "PS2"


def test_a_few_period_effects_are_advised_as_dummies_that_work():
    words = first_advice("binary ~ x | unit + t", "probit").in_words()
    assert "--estimator PS2" in words and "move t before the '|', as C(t)" in words
    assert not fit("binary ~ x + C(t) | unit", data(), time="t", estimator="PS2")["PS2"].warnings


def test_advice_says_when_it_needs_the_periods():
    words = first_advice("choice ~ x | unit", "mprobit", time=None).in_words()
    assert "--estimator DJ" in words and "--time" in words


def test_the_list_and_the_manual_state_the_rules():
    assert {name for rule in RULES for name in rule.estimators} == set(REASONS)
    rules = [(rule.model, ", ".join(rule.estimators)) for rule in RULES]
    listed = [tuple(re.split(r"\s{2,}", line)) for line in cli("list").stdout.splitlines()]
    assert listed[4 : 4 + len(rules)] == rules
    page = (ROOT / "docs" / "choosing.md").read_text(encoding="utf-8")
    assert "\n".join(f"| {model} | {names} |" for model, names in rules) + "\n\n" in page
