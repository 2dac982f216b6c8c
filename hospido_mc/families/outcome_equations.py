"""Each family's outcome as equations in the language of designs, for a study's description.

The equations use the family's own parameters, and the placeholders below, which no design can
use as names. The tests draw from these equations and compare the draws with the family's own.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

INDEX = "`the index`"
SECOND_INDEX = "`the second index`"
ERROR = "`the error`"

_NORMAL, _LOGISTIC = "normal(0, 1)", "logistic(0, 1)"
_LATENT = f"{INDEX} + {ERROR}"
_SCALED = f"{INDEX} + sigma * {ERROR}"
_COUNT = f"poisson(exp({INDEX}))"
_SECOND_COUNT = f"poisson(exp({SECOND_INDEX}))"
_SECOND_PROBIT = f"{SECOND_INDEX} + rho * {ERROR} + sqrt(1 - rho^2) * normal(0, 1) > 0"
_CHOICE = (
    "The outcome is the category with the greatest sum of its index and an independent standard "
    "{law} error. Category 0 is the base, and its index is 0."
)
_MEANS = {
    "exp": f"exp({INDEX})",
    "logit": f"logistic_cdf({INDEX})",
    "probit": f"normal_cdf({INDEX})",
    "reciprocal": f"1 / {INDEX}",
    "linear": INDEX,
}


class OutcomeEquations(NamedTuple):
    """The way in which a family turns its indices into outcomes."""

    outcome: str | None  # None if `remark` says it all
    error: str | None = None  # the law of the error, which a design's `errors` may replace
    second: str | None = None  # the second outcome, if there is one
    remark: str = ""  # a sentence, in which expressions stand between dollar signs


_WITHOUT_OPTIONS = {
    "probit": OutcomeEquations(f"{_LATENT} > 0", _NORMAL),
    "logit": OutcomeEquations(f"{_LATENT} > 0", _LOGISTIC),
    "cloglog": OutcomeEquations(f"{_LATENT} > 0", "gumbel(0, 1)"),
    "gompertz": OutcomeEquations(f"{_LATENT} > 0", "-gumbel(0, 1)"),
    "poisson": OutcomeEquations(_COUNT),
    "negbin": OutcomeEquations(f"poisson(exp({INDEX}) * {ERROR})", "gamma(size, 1 / size)"),
    "gaussian": OutcomeEquations(f"{INDEX} + sqrt(sigma2) * {ERROR}", _NORMAL),
    "exponential": OutcomeEquations(f"exponential(exp({INDEX}))"),
    "weibull": OutcomeEquations(f"exp({INDEX} + {ERROR} / shape)", "log(exponential(1))"),
    "gamma": OutcomeEquations(f"gamma(shape, exp({INDEX}) / shape)"),
    "inverse-gaussian": OutcomeEquations(
        None,
        remark=f"The outcome is inverse Gaussian, with mean $exp({INDEX})$ and variance "
        f"$exp(3 * {INDEX}) / shape$.",
    ),
    "lognormal": OutcomeEquations(f"exp({_SCALED})", _NORMAL),
    "loglogistic": OutcomeEquations(f"exp({_SCALED})", _LOGISTIC),
    "selection": OutcomeEquations(
        _SCALED, _NORMAL, _SECOND_PROBIT, "The outcome $y$ is seen only where the second one is 1."
    ),
    "bivariate-probit": OutcomeEquations(f"{_LATENT} > 0", _NORMAL, _SECOND_PROBIT),
    "multinomial-logit": OutcomeEquations(None, remark=_CHOICE.format(law="Gumbel")),
    "multinomial-probit": OutcomeEquations(None, remark=_CHOICE.format(law="normal")),
    "zip": OutcomeEquations(f"({SECOND_INDEX} + {ERROR} <= 0) * {_COUNT}", _LOGISTIC),
    "bivariate-poisson": OutcomeEquations(_COUNT, second=_SECOND_COUNT),
    "common-shock-poisson": OutcomeEquations(
        f"{_COUNT} + {ERROR}", "poisson(shock)", f"{_SECOND_COUNT} + {ERROR}"
    ),
}


def outcome_equations(label: str) -> OutcomeEquations | None:
    """Return the equations of a family such as 'tobit(upper=2.0)', or None for a user's own."""
    name, options = _name_and_options(label)
    lower = options.get("lower", "0")
    match name:
        case "ordered-probit" | "ordered-logit":
            cuts = ["0", *(f"cut{j}" for j in range(2, int(options.get("categories", 3))))]
            lowest = f"{options['lowest']} + " if options.get("lowest", "0") != "0" else ""
            law = _NORMAL if name == "ordered-probit" else _LOGISTIC
            return OutcomeEquations(lowest + _cuts_below(_LATENT, cuts), law)
        case "interval":
            cuts = re.findall(r"[^\s,()\[\]]+", options.get("cuts", ""))
            return OutcomeEquations(_cuts_below(_SCALED, cuts), _NORMAL)
        case "tobit":
            outcome = f"max({lower}, {_SCALED})"
            if "upper" in options:
                outcome = f"min({options['upper']}, {outcome})"
            return OutcomeEquations(outcome, _NORMAL)
        case "truncated":
            remark = f"The error is drawn conditionally on $y$ exceeding ${lower}$."
            return OutcomeEquations(_SCALED, _NORMAL, remark=remark)
        case "frontier":
            sign = "+" if "cost" in options else "-"
            error = f"(normal(0, 1) {sign} lambda * abs(normal(0, 1))) / sqrt(1 + lambda^2)"
            return OutcomeEquations(_SCALED, error)
        case "nonlinear":
            mean = _MEANS[options.get("mean", "exp")]
            return OutcomeEquations(f"{mean} + sqrt(sigma2) * {ERROR}", _NORMAL)
    equations = _WITHOUT_OPTIONS.get(name)
    if equations and "limit" in options:
        remark = f"{equations.remark} Spells are censored at ${options['limit']}$."
        return equations._replace(remark=remark.strip())
    return equations


def _name_and_options(label: str) -> tuple[str, Mapping[str, str]]:
    """Split a family's label into its name and the options that are off their defaults."""
    name, _, inside = label.partition("(")
    options = re.split(r", (?=\w+=[^=])", inside.removesuffix(")")) if inside else []
    return name, {key: value for key, _, value in (each.partition("=") for each in options)}


def _cuts_below(latent: str, cuts: Sequence[str]) -> str:
    """Return the expression that counts the cuts below a latent variable."""
    return " + ".join(f"({latent} > {cut})" for cut in cuts)
