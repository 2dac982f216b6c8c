"""What other packages call the arguments of a fit, and their kinds of standard errors."""

from collections.abc import Mapping
from typing import Any

from hospido_mc.errors import Aliases, InputError, canonical
from hospido_mc.inference.covariance import COVARIANCES

_ROBUST = (
    "vcov 'hetero' is robust to heteroskedasticity alone, as vce(robust) is in Stata's regress and "
    "reghdfe. vcov 'cluster' is robust to correlation within units too, as vce(robust) is in its "
    "xt commands."
)
_CLUSTER = "Name the columns in cluster, as in --cluster state,year or cluster='state'."
_VCOV = Aliases(
    same={
        "oim hessian": "observed",
        "eim fisher": "expected",
        "clustered": "cluster",
        "HC1 white heteroskedastic": "hetero",
        "CRV3 CV3 CR3 jack": "jackknife",
    },
    advice={
        "robust sandwich": _ROBUST,
        "HC0 HC2 HC3": "That kind is not offered. 'hetero' is HC1.",
        "iid standard nonrobust unadjusted conventional": "'observed' is what Stata and "
        "statsmodels give by default, and 'expected' what R's glm, bife and fixest give.",
        "twoway CRV1": _CLUSTER,
        "bootstrap boot": "Give the number of resamples in bootstrap, such as 500.",
        "NW newey-west DK driscoll-kraay HAC conley opg": "That kind is not "
        "offered. 'cluster' allows any correlation within a unit.",
    },
)
_IN_FORMULA = "Effects follow the formula's '|', the unit first: 'y ~ x | unit + year'."
# In the advice, {name} becomes a flag or a keyword.
_ARGUMENTS = {
    "fml formula": "Give the formula without a name, as the examples do.",
    "se vce cov_type cov vcov_type": "Write {vcov}: observed, expected, hetero, cluster or "
    "jackknife; or {cluster}.",
    "robust": _ROBUST,
    "clusters cluster_by cluster_entity cluster_time cov_kwds": "Name the columns in {cluster}.",
    "offset": "Add offset(v) to the formula.",
    "exposure": "Add offset(log(v)) to the formula.",
    "absorb fe fixef effect effects entity_effects time_effects groups group id unit": _IN_FORMULA,
    "index panel panel_id t period": f"Name the periods in {{time}}. {_IN_FORMULA}",
    "re": "Write RE in {estimator}.",
    "model method estimators": "Name the outcome model in {family}, and the method in {estimator}.",
    "link dist": "The link is part of {family}: probit, logit or cloglog.",
    "weight pweight aweight fweight pw aw fw freq_weights var_weights": "Write {weights}.",
    "if where filter query": "Write {subset}.",
    "noconstant nocons intercept": "Put 0 + in the formula.",
    "maxiter maxit iterate iter_max": "Write {max_iterations}.",
    "nthreads n_jobs threads cores": "Write {jobs}.",
    "alpha conf_level": "Write {level}, such as 0.95.",
    "random_state": "Write {seed}.",
    "na_values na_strings": "Write {missing}.",
    "sheet_name object": "Write {sheet}.",
    "sep delimiter header skiprows": "The separator and the header are found without it.",
}


def vcov_name(given: Any) -> str | None:
    """Return our name for the kind of covariance that was given, or None if none was."""
    if given is None:
        return None
    text = str(given).strip()
    names_columns = text.startswith("~") or text.lower().startswith(("cluster ", "cluster("))
    if isinstance(given, Mapping) or names_columns:
        raise InputError(f"vcov takes no columns, as in {text}. {_CLUSTER}")
    return canonical(text, COVARIANCES, "vcov", _VCOV)


def about_argument(name: str, *, as_flag: bool = False) -> str | None:
    """Say what to write for another package's keyword or option, if it is a known one."""
    advice = Aliases.look_up(name, _ARGUMENTS)
    return advice and advice.format_map(_Names(as_flag))


class _Names:
    """A mapping from the names of our arguments to their flags or keywords."""

    def __init__(self, as_flag: bool) -> None:
        self.as_flag = as_flag

    def __getitem__(self, name: str) -> str:
        return "--" + name.replace("_", "-") if self.as_flag else f"{name}="
