"""Fits of the PSID panel by R's bife and glm, matched through the command line."""

import pandas as pd
import pytest
from fit_output import column, fit_json
from helpers import read_rows
from public_data import peer_case

STATIC = "KID1 + KID2 + KID3 + log(INCH) + AGE + I(AGE^2)"
DYNAMIC = f"lag(LFP) + {STATIC}"
SLOPE = "LFP ~ KID3 + log(INCH) + AGE | ID[I(KID1 + KID2 > 0)]"


def close(values):
    return pytest.approx(list(values.values()), abs=1e-6)


def check(fit, case):
    assert column(fit["coefficients"]) == close(case["coefficients"])
    for errors in case["standard_errors"]:
        assert column(fit["coefficients"], "std_error") == close(errors["values"])
    if case["loglik"]:
        assert fit["loglik"] == pytest.approx(case["loglik"], abs=1e-6)
    sample, last = case["sample"], (fit["dropped"] or [{"rows": 0, "units": 0}])[-1]
    assert (fit["rows_used"], fit["units_used"]) == (sample["rows_used"], sample["units_used"])
    assert (last["rows"], last["units"]) == (sample["rows_dropped"], sample["units_dropped"])


@pytest.mark.parametrize(
    ("name", "terms", "estimator"),
    [
        ("psid_probit_mle", STATIC, "MLE"),
        ("psid_logit_mle", STATIC, "MLE"),
        ("psid_probit_bc", STATIC, "FV"),
        ("psid_logit_bc", STATIC, "FV"),
        ("psid_dyn_probit_mle", DYNAMIC, "MLE"),
        ("psid_dyn_probit_bc_L1", DYNAMIC, "FV"),
        ("psid_probit_time_mle", f"{STATIC} + C(TIME)", "MLE"),
        ("psid_probit_hpj", STATIC, "DJ"),
        ("psid_dyn_probit_hpj", DYNAMIC, "DJ"),
    ],
)
def test_psid(name, terms, estimator, tmp_path):
    case, path = peer_case(name)
    (fit,) = fit_json(
        path,
        f"LFP ~ {terms} | ID",
        "--time",
        "TIME",
        "--family",
        case["model"]["family"],
        "--estimator",
        estimator,
        "--vcov",
        "expected",
        "--partial-effects",
        "--unit-effects",
        tmp_path / "effects.csv",
    )
    check(fit, case)
    effects, extra = fit["partial_effects"], case["extra"]
    if estimator == "MLE":
        assert column(effects) == close(extra["ape"]["values"])
        assert column(effects, "std_error") == close(extra["ape"]["se"])
        ours = {row["unit"]: float(row["estimate"]) for row in read_rows(tmp_path / "effects.csv")}
        assert [ours[unit] for unit in extra["first_unit_effects"]] == close(
            extra["first_unit_effects"]
        )
    if estimator == "FV":
        assert column(effects) == close(extra["ape_corrected_rescaled"])
        assert column(effects, "std_error") == close(extra["ape_corrected"]["se"])


@pytest.mark.parametrize("name", ["psid_probit_slope", "psid_probit_slope_full"])
def test_psid_with_unit_slopes(name, tmp_path):
    case, path = peer_case(name)
    if name == "psid_probit_slope":
        data, path = pd.read_csv(path), tmp_path / "movers.csv"
        cells = data.groupby(["ID", data.KID1 + data.KID2 > 0]).LFP.nunique().groupby("ID").sum()
        data[data.ID.map(cells) == 4].to_csv(path, index=False)
    check(fit_json(path, SLOPE, "--vcov", "expected")[0], case)
