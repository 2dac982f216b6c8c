"""Fits of public data sets by R's conditional logit, count, duration and tobit models."""

import pandas as pd
import pytest
from fit_output import column, fit_json
from public_data import peer_case

EPIL = "y ~ period + V4 + I(period * (trt == 'progabide')) | subject"
PEERS = {
    "psid_clogit": (
        "LFP ~ KID1 + KID2 + KID3 + log(INCH) + AGE + I(AGE^2) | ID",
        "logit",
        "--estimator",
        "CML",
    ),
    "epil_poisson": (EPIL, "poisson", "--vcov", "observed"),
    "epil_negbin": (EPIL, "negbin", "--vcov", "expected"),
    "kidney_weibull": ("time ~ second | id", "weibull", "--option", "event=status"),
    "jtrain_tobit": ("hrsemp ~ grant + grant_1 + lemploy + d88 + d89 | fcode", "tobit"),
}

# The stored fit keeps a firm with one row, which we drop. This is AER 1.2.10's fit without it:
# tobit(hrsemp ~ 0 + grant + grant_1 + lemploy + d88 + d89 + factor(fcode)), rel.tolerance = 1e-13.
TERMS = ("grant", "grant_1", "lemploy", "d88", "d89")
ESTIMATES = (42.1477562613, 0.4662338148, -2.7077659940, 1.6898629069, 10.5456334744)
ERRORS = (3.1923560443, 4.6084058657, 4.7154936708, 2.3061660629, 2.8300721227)
JTRAIN_WITHOUT_SINGLETON = {
    "coefficients": dict(zip(TERMS, ESTIMATES, strict=True)),
    "standard_errors": [{"values": dict(zip(TERMS, ERRORS, strict=True))}],
    "extra": {"sigma": 13.5716671617},
    "loglik": -1070.2739744510,
    "sample": {"rows_used": 350, "units_used": 119},
}


@pytest.mark.parametrize("name", PEERS)
def test_peers(name, tmp_path):
    (peer, path), (formula, *options) = peer_case(name), PEERS[name]
    if name == "kidney_weibull":
        data, path = pd.read_csv(path), tmp_path / "kidney.csv"
        data.assign(second=data.groupby("id").cumcount()).to_csv(path)
    if name == "jtrain_tobit":
        peer = peer | JTRAIN_WITHOUT_SINGLETON
    (fit,) = fit_json(path, formula, "--family", *options)
    k, extra = len(peer["coefficients"]), peer["extra"]
    ancillary = [extra[key] for key in ("theta", "shape", "sigma") if key in extra]
    assert column(fit["coefficients"]) == pytest.approx(
        [*peer["coefficients"].values(), *ancillary], abs=1e-6
    )
    errors = [list(each["values"].values()) for each in peer["standard_errors"]]
    assert column(fit["coefficients"], "std_error")[:k] == pytest.approx(errors[0], abs=1e-6)
    assert fit["loglik"] == pytest.approx(peer["loglik"], abs=1e-6)
    assert (fit["rows_used"], fit["units_used"]) == (
        peer["sample"]["rows_used"],
        peer["sample"]["units_used"],
    )
    if name == "epil_poisson":
        (halved,) = fit_json(path, "I(y / 2)" + formula[1:], "--family", "poisson")
        assert halved["vcov_type"] == "cluster"
        assert column(halved["coefficients"], "std_error") == pytest.approx(errors[1], abs=1e-6)
