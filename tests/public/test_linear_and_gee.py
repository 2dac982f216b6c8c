"""Fits of public data sets by R's plm and geepack."""

import pytest
from fit_output import column, fit_json
from public_data import peer_case


def matches(fit, peer, errors, tolerance=1e-8):
    k = len(errors["values"]) if "empluk" not in peer["id"] else len(peer["model"]["regressors"])
    for key, values in (("estimate", peer["coefficients"]), ("std_error", errors["values"])):
        assert column(fit["coefficients"], key)[:k] == pytest.approx(
            list(values.values())[:k], abs=tolerance
        )
    assert (fit["rows_used"], fit["units_used"]) == (
        peer["sample"]["rows_used"],
        peer["sample"]["units_used"],
    )


@pytest.mark.parametrize("data", ["grunfeld", "wagepan"])
@pytest.mark.parametrize(
    ("kind", "name"), [("pooling", "pooled"), ("within", "within"), ("fd", "FD"), ("random", "GLS")]
)
def test_against_plm(data, kind, name):
    peer, path = peer_case(f"{data}_{kind}")
    model = peer["model"]
    formula = f"{model['outcome']} ~ {' + '.join(model['regressors'])} | {model['unit']}"
    for vcov, errors in zip(("observed", "cluster"), peer["standard_errors"], strict=False):
        (fit,) = fit_json(
            path,
            formula,
            "--time",
            "year",
            "--family",
            "gaussian",
            "--estimator",
            name,
            "--vcov",
            vcov,
        )
        matches(fit, peer, errors)


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize(
    ("name", "terms"),
    [
        ("ar1", "lag(log(emp))"),
        (
            "4b",
            "lag(log(emp), 1:2) + lag(log(wage), 0:1) + log(capital)"
            " + lag(log(output), 0:1) + C(year)",
        ),
    ],
)
def test_against_pgmm(name, terms, steps):
    peer, path = peer_case(f"empluk_{name}_{['onestep', 'twosteps'][steps - 1]}")
    command = [path, f"log(emp) ~ {terms} | firm", "--time", "year", "--family", "gaussian"]
    command += ["--estimator", "AB", "--option", f"steps={steps}"]
    (fit,) = fit_json(*command)
    matches(fit, peer, peer["standard_errors"][0])
    theirs = [
        peer["extra"][key]
        for key in ("instruments", "sargan", "sargan_df", "m1_robust", "m2_robust")
    ]
    assert [
        fit["details"][key] for key in ("instruments", "hansen", "hansen_df", "m1", "m2")
    ] == pytest.approx(theirs)
    if steps == 2:
        matches(fit_json(*command, "--vcov", "observed")[0], peer, peer["standard_errors"][1])


@pytest.mark.parametrize("correlation", ["exchangeable", "ar1"])
def test_against_geepack(correlation):
    peer, path = peer_case(f"ohio_gee_{correlation}")
    options = [
        "--time",
        "age",
        "--family",
        "logit",
        "--estimator",
        "GEE",
        "--option",
        f"correlation={correlation}",
    ]
    (fit,) = fit_json(path, "resp ~ age + smoke | id", *options)
    # The two packages estimate the working correlation differently, and differ by this much.
    matches(
        fit, peer, peer["standard_errors"][0], 1.1 * peer["second_computation"]["max_abs_coef_diff"]
    )


@pytest.mark.parametrize(
    ("name", "terms", "options"),
    [
        ("a", "lag(log(wage), 0:1) + lag(log(capital), 0:1)", ["endogenous={}"]),
        ("b", "log(wage) + log(capital)", ["uncorrelated={}", "max_lags=3", "steps=2"]),
    ],
)
def test_system_gmm_against_pgmm(name, terms, options):
    peer, path = peer_case(f"system_gmm_{name}")
    command = [path, f"log(emp) ~ lag(log(emp)) + {terms} + C(year) | firm", "--time", "year"]
    command += ["--family", "gaussian", "--estimator", "AB", "--option", "system=true"]
    for option in options:
        command += ["--option", option.format("log(wage),log(capital)")]
    at = list(peer["coefficients"]).index("(Intercept)")
    for vcov, errors in zip(("cluster", "observed"), peer["standard_errors"], strict=False):
        (fit,) = fit_json(*command, "--vcov", vcov)
        fit["coefficients"].insert(at, fit["coefficients"].pop(0))
        for key, values in (("estimate", peer["coefficients"]), ("std_error", errors["values"])):
            assert column(fit["coefficients"], key) == pytest.approx(
                list(values.values()), abs=1e-8
            )
        assert (fit["rows_used"], fit["details"]["instruments"]) == (
            peer["sample"]["level_rows"],
            peer["sample"]["instruments"],
        )
        hansen = {"statistic": fit["details"]["hansen"], "df": fit["details"]["hansen_df"]}
        assert hansen == pytest.approx(peer["extra"]["hansen"])
