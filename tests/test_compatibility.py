"""What earlier releases promised. Add to these tests and their data; never edit them to pass."""

import inspect
import io
import json
import shutil

import pandas as pd
import pytest
from helpers import DATA, cli, read_rows

import hospido_mc
from hospido_mc.cli import mcsim
from hospido_mc.designs.distributions import DISTRIBUTIONS
from hospido_mc.estimators import ESTIMATORS, get_estimator
from hospido_mc.failures import Reason
from hospido_mc.families import FAMILIES, family_class
from hospido_mc.options import spellings
from hospido_mc.study.config import design as design_config
from hospido_mc.study.config import methods, published
from hospido_mc.study.config import report as report_config
from hospido_mc.study.config import study as config


def test_every_promised_name_is_still_there():
    now = {
        f"command {name}": [flag for p in command.params for flag in p.opts + p.secondary_opts]
        for name, command in mcsim.commands.items()
    }
    for name in ("run", "fit", "load_results"):
        now[f"function {name}"] = inspect.signature(getattr(hospido_mc, name)).parameters
    now |= {f"estimator {name}": get_estimator(name).options for name in ESTIMATORS}
    now |= {f"family {name}": family_class(name).options for name in FAMILIES}
    now |= {"exports": hospido_mc.__all__, "config": config.KEYS, "design": design_config.KEYS}
    now |= {"report": report_config.OPTIONS, "distributions": DISTRIBUTIONS}
    now["bundled"] = config.bundled_configs()
    for kind, names in json.loads((DATA / "interface.json").read_text()).items():
        assert set(names) <= set(now[kind]), kind


def test_a_folder_of_format_1_opens_whole(tmp_path):
    stored, folder = DATA / "format-1", tmp_path / "copy"
    shutil.copytree(stored, folder)
    cli("report", folder)
    cli("export", folder, "--out", folder / "export.csv", "--force")
    for name in ("summary.csv", "export.csv"):
        old, new = pd.read_csv(stored / name), pd.read_csv(folder / name)
        pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-9)
    assert any(row["failure"] for row in read_rows(folder / "export.csv"))
    for design in (1, 2):  # the same seed still gives the same data and estimates
        assert "stored one" in cli("replay", folder, "--design", design, "--replication", 4).stderr


def test_a_script_that_uses_the_whole_python_interface(tmp_path):
    def mean_outcome(data):
        return {"x": (data["y"].mean(), 1.0), "d": 0.0}

    calls = []
    results = hospido_mc.run(
        {"design": {"n": 40, "T": 6}, "estimators": ["MLE", "mean_outcome"]},
        tmp_path,
        jobs=1,
        reps=6,
        seed=2,
        shard="1/2",
        scheduler=None,
        plugins=[mean_outcome],
        fresh=True,
        figures=False,
        progress=lambda done, total: calls.append(done == total),
    )
    again = hospido_mc.load_results(results.folder)
    assert isinstance(again, hospido_mc.Results) and again.has_replications and calls[-1]
    assert (again.manifest["format_version"], again.summary[0]["replications"]) == (1, 3)
    assert {row["replication"] for row in again.replications()} == {1, 3, 5}

    data = pd.read_csv(DATA / "static_scalar.csv")
    fits = hospido_mc.fit(
        "y ~ x + d | unit",
        data,
        time="period",
        family="probit",
        estimator=["MLE", "AH"],
        vcov="observed",
        bootstrap=0,
        level=0.9,
        solver="ENR",
        max_iterations=50,
        seed=1,
        jobs=1,
        encoding=None,
        decimal=None,
        sheet=None,
        bandwidth=0,
    )
    fit = fits["AH"]
    assert isinstance(fits, hospido_mc.Fits) and isinstance(fit, hospido_mc.Fit)
    assert (list(fits), fit.estimator, fit.failure, fit.has_effects) == (
        ["MLE", "AH"],
        "AH",
        None,
        True,
    )
    assert (fit.rows_used, fit.units_used, fit.vcov_type) == (440, 55, "observed")
    assert fit.coefficients.loc["x", "estimate"] == pytest.approx(1.016833, abs=1e-5)
    columns = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
    assert {*columns} <= {*fit.coefficients} and {*columns, "correction"} <= {
        *fit.partial_effects()
    }
    assert {"unit", "effect", "estimate", "std_error"} <= {*fit.unit_effects()}
    assert {"index", "mean"} <= {*fit.predict()} & {*fit.predict(data)}
    assert fit.vcov.loc["x", "x"] > 0 > fit.loglik and fit.iterations > 0
    assert not (fit.dropped_terms or fit.uncorrected_terms or fit.warnings or fit.details)
    assert {"reason", "rows", "units"} <= {*fit.dropped[0]}

    plain = fits.to_dict(partial_effects=True)
    assert json.loads(fits.format("json", partial_effects=True)) == plain
    assert {"formula", "family", "rows", "units", "period_step", "level", "fits"} <= {*plain}
    assert plain["fits"][1] == fit.to_dict(partial_effects=True)
    assert {*plain["fits"][0]} >= {
        "estimator", "failure", "rows_used", "units_used", "loglik", "iterations", "vcov_type",
        "coefficients", "partial_effects", "dropped", "dropped_terms", "uncorrected_terms",
        "details", "estimand",
    }  # fmt: skip
    assert fits.format("csv").startswith(f"estimator,quantity,term,{','.join(columns)},vcov_type,")

    for error, formula in [
        (hospido_mc.InputError, "y ~ w | unit"),
        (hospido_mc.FitError, "y ~ w0 | unit"),
    ]:
        assert issubclass(error, hospido_mc.McsimError)
        with pytest.raises(error):
            hospido_mc.fit(formula, data.assign(w0=data.y))


# Release 1.1.0


def with_choices(options):
    """Each option's names, and `name=value` for each value that it lists."""
    choices = [f"{name}={each}" for name, option in options.items() for each in option.choices]
    return [*spellings(options), *choices]


def names_that_users_type():
    """By kind, as in interface-1.1.0.json."""
    now = {}
    for name, command in mcsim.commands.items():
        flags = [flag for p in command.params for flag in p.opts + p.secondary_opts]
        choices = [
            f"{p.opts[0]}={c}" for p in command.params for c in getattr(p.type, "choices", ())
        ]
        now[f"command {name}"] = [flag for flag in flags + choices if flag.startswith("--")]
    for name in ("run", "fit", "load_results"):
        now[f"function {name}"] = inspect.signature(getattr(hospido_mc, name)).parameters
    for owner in (hospido_mc.Fit, hospido_mc.Fits, hospido_mc.Results):
        members = {name: each for name, each in vars(owner).items() if not name.startswith("_")}
        now[f"class {owner.__name__}"] = members
        for name in (name for name in members if inspect.isfunction(members[name])):
            now[f"method {owner.__name__}.{name}"] = [*inspect.signature(members[name]).parameters][
                1:
            ]
    now |= {f"estimator {name}": with_choices(get_estimator(name).options) for name in ESTIMATORS}
    now |= {f"family {name}": with_choices(family_class(name).options) for name in FAMILIES}
    return now | {
        "exports": hospido_mc.__all__,
        "config": config.KEYS,
        "design": design_config.KEYS,
        "any estimator": [*methods.GENERAL_KEYS, *with_choices(methods.FIT_KEYS)],
        "report": with_choices(report_config.OPTIONS),
        "report tables": report_config.TABLE_OPTIONS,
        "published": published.KEYS,
        "figures": report_config.FIGURES.choices,
        "distributions": DISTRIBUTIONS,
        "failures": Reason,
        "bundled": config.bundled_configs(),
    }


def test_every_name_of_1_1_0_is_still_there():
    now = names_that_users_type()
    for kind, names in json.loads((DATA / "interface-1.1.0.json").read_text()).items():
        assert set(names) <= set(map(str, now[kind])), kind


def test_a_folder_of_1_1_0_opens_whole(tmp_path):
    stored, folder = DATA / "release-1.1.0", tmp_path / "copy"
    shutil.copytree(stored, folder)
    assert hospido_mc.load_results(folder).manifest["format_version"] == 2
    cli("report", folder, "--no-figures")
    cli("export", folder, "--out", folder / "export.csv", "--force")
    for name in ("summary.csv", "export.csv"):
        old, new = pd.read_csv(stored / name), pd.read_csv(folder / name)
        pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-9)
    for design in (1, 2, 3):  # the same seed still gives the same data and estimates
        assert "stored one" in cli("replay", folder, "--design", design, "--replication", 3).stderr


def test_a_script_that_uses_what_1_1_0_added_to_fits(tmp_path):
    data = pd.read_csv(DATA / "static_scalar.csv").assign(
        w=lambda frame: 1 + frame.unit % 2, state=lambda frame: frame.unit % 30
    )
    fits = hospido_mc.fit(
        "y ~ x + C(d) + offset(x / 10) | unit + period",
        data,
        time="period",
        estimator="MLE,HK,DJ",
        weights="w",
        subset="inrange(period, 1, 8) & !missing(x) & !inlist(unit, 1, 2)",
        cluster="state",
        missing=-9,
        kernel="uniform",
    )
    fit, columns = fits["HK"], ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
    assert fit.coefficients.loc["x", "estimate"] == pytest.approx(0.850795, abs=1e-5)
    assert fit.has_margins and fit.has_unit_effects and {*columns, "correction"} <= {*fit.margins()}
    (validity,), wald = fits["DJ"].tests, fit.wald("x = 1", "d")
    assert (validity.name, list(fits["DJ"].hypotheses)) == ("validity", ["validity"])
    assert wald.df == 2 and wald.statistic > 0 and 0 < wald.p_value < 1
    assert fits.plot(tmp_path / "margins.svg", margins=True).axes

    plain = fits.to_dict(True, margins=True, tests=["x = 1"])
    assert {*plain} >= {
        "subset",
        "weights",
        "offset",
        "clusters",
        "tests",
        "hypotheses",
        "margin_bases",
    }
    assert {*plain["fits"][0]} >= {
        "margins", "margins_target", "unidentified_margins", "margin_warnings",
        "partial_effects_target", "tests", "clusters_used", "warnings",
    }  # fmt: skip
    assert {*plain["fits"][0]["tests"][0]} >= {"name", "statistic", "df", "p_value"}
    table = pd.read_csv(io.StringIO(fits.format("csv", margins=True, tests=["x = 1"])))
    assert {"correction", "statistic", "df"} <= {*table} and {"margin", "test"} <= {*table.quantity}

    one_way = hospido_mc.fit("y ~ pnorm(x) + log2(1 + plogis(d)) | unit", data, family="gaussian")
    assert one_way.hausman().name == "Hausman"
    assert one_way["MLE"].effect_covariance([1]).shape == (4, 4)
    assert {"index_std_error", "mean_std_error"} <= {*one_way["MLE"].predict(std_errors=True)}
