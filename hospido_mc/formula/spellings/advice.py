"""Advice on spellings that are not rewritten, because they are ambiguous or belong in an option."""

import re

from hospido_mc.formula.syntax import Node

_SEVERAL = "fits several models. Run one fit for each."
_RESCALED = (
    "depends on the rows that it is given. Write the numbers out, as in I((x - 40) / 12) for a "
    "mean of 40 and a standard deviation of 12. Here mean(x) is each unit's own mean."
)
_SMOOTH = (
    "is not supported. Write powers, as in x + I(x^2), or a linear spline, as in "
    "x + max(x - 40, 0)."
)
_BY_FUNCTION = {
    "sw sw0 csw csw0 mvsw": _SEVERAL,
    "scale center standardize standardise std zscore stats.zscore": _RESCALED,
    "np.mean np.std np.median np.min np.max sd median ave": _RESCALED,
    "bs ns s cr cc te ti pspline rcs": _SMOOTH,
    "cut pd.cut pd.qcut bin": "is not supported. Write C(floor(x / 10)), or "
    "C((x > 30) + (x > 50)).",
    "interaction paste paste0": "is written C(a):C(b) in a term, and a^b after the '|'.",
    "ordered as.ordered": "is not supported. Write C(v) for dummies. An ordered outcome needs "
    "only its numbers, and an ordered family.",
    "c cbind list": "lists several values. Join terms with +, fit one outcome at a time, and "
    "write C(v), with a capital, for dummies.",
    "Surv": "is written with the duration alone before the ~, and --option event=COLUMN.",
    "strata": "is written '| unit'. For the conditional logit add --family logit --estimator CML.",
    "cluster": "is written --cluster COLUMN.",
    "weights": "is written --weights COLUMN.",
    "fe": "is written after a '|', as in 'y ~ x | unit + year'.",
    "sunab": "is not supported: there is no Sun-Abraham estimator.",
    "shift np.diff np.roll": "goes by row, and so across units and gaps. Write lag(v), lead(v) "
    "or I(v - lag(v)), which go by unit and period.",
    "as.integer int trunc round np.round": "is not supported. Write floor(v) or ceil(v) to round, "
    "floor(v + 0.5) for the nearest, and I(v > 0) for a dummy.",
}
_FUNCTIONS = {name: text for names, text in _BY_FUNCTION.items() for name in names.split()}
_METHODS = {"shift": "shift", "diff": "shift", "mean": "scale", "std": "scale"}

_NO_VALUE = "stands for a missing value. Test for one with missing(v); drop rows with --subset."
NAMES = {
    ".": "stands for all other columns in R, and for a missing value in Stata. List the terms, "
    "or write missing(v).",
    **dict.fromkeys(("NA", "NaN", "None", "np.nan"), _NO_VALUE),
    "EntityEffects": "is written '| unit', with the unit's column.",
    "TimeEffects": "is written '| unit + year', with the columns of the unit and the period.",
    "_cons": "needs no term: every unit has an intercept.",
}

INSTRUMENTS = (
    "Instrumental variables are not part of a formula. The estimator AB instruments lagged "
    "outcomes, and takes --option predetermined=x, endogenous=w and instruments=z."
)
RANDOM_EFFECTS = (
    "For a random intercept write 'y ~ x | unit' with --estimator RE, and for a random slope "
    "'y ~ x | unit[x]' with --estimator RP."
)
# Signs of another program's syntax in a formula that could not be read. The first match is used.
_SIGNS = {
    r"\bif\b": "Choose rows with --subset.",
    r"\[\s*[apfi](w|weight)\s*=": "Give weights with --weights COLUMN.",
    r"~.*~|(?<![\w.])\([\w. ]+=[\w. ]+\)": INSTRUMENTS,
    r"\([^()]*\||\|\|": RANDOM_EFFECTS,
    r"EntityEffects|TimeEffects|\b(absorb|fe)\(": "Effects follow the '|': 'y ~ x | unit + year'.",
    r"\bstrata\(": "For the conditional logit add --family logit --estimator CML.",
    r"\|.*\|": "Join sets of effects with +, and give clusters with --cluster.",
    r"^[^(]*,": "Options are flags, such as --estimator and --cluster, and terms are joined by +.",
}


def about_call(node: Node) -> str | None:
    """Return why another program's function is refused and what to write, or None if it is not."""
    method = _METHODS.get(node.value.rpartition(".")[2], "") if "." in node.value else ""
    text = _FUNCTIONS.get(node.value) or _FUNCTIONS.get(method)
    return f"{node} {text}" if text else None


def about_formula(text: str) -> str:
    """Return a sentence of advice, after a space, on the refused formula `text`, or else ""."""
    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "v", text)
    return next((f" {hint}" for sign, hint in _SIGNS.items() if re.search(sign, bare)), "")
