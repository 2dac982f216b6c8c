"""Fits and studies apply an estimator through one `Method`, and so agree on what they refuse."""

import numpy as np
import pytest

from hospido_mc import InputError, fit
from hospido_mc.study.config.study import load_study

DESIGN = {"n": 20, "T": 4}


@pytest.mark.parametrize(
    ("name", "settings", "reason"),
    [
        ("PB", {"bootstrap": 20}, "does not apply.*draws of its own"),
        ("MLE", {"bootstrap": 20, "vcov": "jackknife"}, "does not apply.*Ask for one"),
        ("pooled", {"vcov": "expected"}, "does not apply.*no expected information"),
        ("MLE", {"bootstrap": 1}, "at least 2 draws"),
        ("MLE", {"bootstrap": 10**6 + 1}, "1,?000,?000"),
    ],
)
def test_a_fit_and_a_study_refuse_for_the_same_reason(name, settings, reason):
    x, error = np.random.default_rng(0).normal(size=(2, 80))
    panel = {"unit": np.arange(80) // 4, "x": x, "y": x + error > 0}
    with pytest.raises(InputError, match=reason):
        fit("y ~ x | unit", panel, estimator=name, **settings)
    with pytest.raises(InputError, match=reason):
        load_study({"design": DESIGN, "estimators": [{"name": name, **settings}]})


def test_the_keys_of_stored_results_stay():
    estimators = [
        {"name": "MLE", "tests": ["wald", "lr"]},
        "DJ",
        {"name": "FV", "bootstrap": 5},
        {"name": "MLE", "label": "jackknifed", "vcov": "jackknife"},
    ]
    (case,) = load_study({"level": 0.9, "design": DESIGN, "estimators": estimators}).cases
    keys = [method.key for method in case.methods]
    assert keys == ["4caf84b55e744a58", "bcb44859a1770351", "6911d3bd6ee83d1b", "9a3455668c6d6814"]
