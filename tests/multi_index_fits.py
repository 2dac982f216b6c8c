"""Models with several indices, their panels, and R's stored fits of them."""

import json

import pandas as pd
from helpers import DATA

from hospido_mc import fit

PEERS = {case["id"]: case for case in json.loads((DATA / "several_peers.json").read_text())}
TWO = pd.read_csv(DATA / "two_equations_balanced.csv")
MODELS = {  # by the first word of a case: the family, the formula and the second equation
    "selection": ("selection", "y ~ x + d | unit", "s ~ x + z"),
    "biprobit": ("bivariate-probit", "s ~ x + z | unit", "y2 ~ x + d"),
    "mlogit": ("multinomial-logit", "y ~ x + d | unit", None),
    "zip": ("zip", "y ~ x + d | unit", None),
}


def one(model, data, estimator="MLE", **options):
    family, formula, equation = MODELS[model]
    keys = {"family": family, "equation": equation, "time": "period", "estimator": estimator}
    return fit(options.pop("formula", formula), data, **(keys | options))[estimator]


def table_of(model):
    return pd.read_csv(DATA / PEERS[f"{model}_fe_a"]["data"])
