"""Other packages' names for families, estimators, arguments and standard errors."""

import pytest
from helpers import cli, dynamic_frame

from hospido_mc import InputError, fit
from hospido_mc.errors import Aliases
from hospido_mc.estimators import ESTIMATORS
from hospido_mc.estimators.aliases import ESTIMATOR_ALIASES
from hospido_mc.families import FAMILIES, family_class
from hospido_mc.families.aliases import FAMILY_ALIASES
from hospido_mc.study.config.study import load_study


@pytest.mark.parametrize(
    ("aliases", "ours"), [(FAMILY_ALIASES, FAMILIES), (ESTIMATOR_ALIASES, ESTIMATORS)]
)
def test_synonyms_lead_to_our_names_and_hide_none(aliases, ours):
    assert set(aliases.same.values()) <= set(ours)
    for name in ours:
        assert Aliases.look_up(name, aliases.same) in (None, name)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("binomial", "logit"),
        ('binomial(link = "probit")', "probit"),
        ("Normal", "gaussian"),
        ("NegativeBinomial", "negbin"),
    ],
)
def test_families(theirs, ours):
    assert family_class(theirs).name == ours


def test_a_fit_under_other_names():
    data = dynamic_frame(0)
    theirs = fit("y ~ x | unit", data, family="binomial", estimator="clogit,ML", vcov="oim")
    ours = fit("y ~ x | unit", data, family="logit", estimator="CML,MLE", vcov="observed")
    assert theirs.format("csv") == ours.format("csv")


def test_a_study_under_other_names():
    study = load_study({"design": {"n": 20, "T": 4}, "estimators": ["ML", "SPJ"]})
    assert [method.name for method in study.cases[0].methods] == ["MLE", "DJ"]


@pytest.mark.parametrize(
    ("given", "remedy"),
    [
        ({"family": "ols"}, "gaussian, with the estimator within"),
        ({"family": "xtlogit"}, "CML"),
        ({"estimator": "OLS"}, "pooled"),
        ({"estimator": "fe"}, "within"),
        ({"vcov": "robust"}, "'cluster' is robust"),
        ({"vcov": "~state"}, "cluster="),
        ({"vcov": {"CRV1": "state"}}, "cluster="),
        ({"se": "cluster"}, "vcov="),
        ({"robust": True}, "'cluster' is robust"),
        ({"offset": "e"}, r"offset\(v\)"),
        ({"panel.id": "unit"}, "time="),
    ],
)
def test_what_is_not_the_same_gets_our_name(given, remedy):
    with pytest.raises(InputError, match=remedy):
        fit("y ~ x | unit", {}, **given)


def test_a_flag_gets_a_flag():
    assert "--vcov" in cli("fit", "f.csv", "y ~ x | unit", "--vce", "robust", status=2).stderr
    assert "No such option" in cli("run", "smoke", "--vce", status=2).stderr
