"""The names that R, Stata and statsmodels give to the families."""

from hospido_mc.errors import Aliases

_IN_STATA = (
    "Write the family {}. Stata's random effects are the estimator RE, and its option fe is {}."
)
FAMILY_ALIASES = Aliases(
    same={
        # The binomial's link is the logit in all three, unless another is named.
        "logistic binomial binomial(logit) binomial(link=logit)": "logit",
        "binomial(probit) binomial(link=probit)": "probit",
        "binomial(cloglog) binomial(link=cloglog) complementary-log-log": "cloglog",
        "oprobit ordered.probit ordinal-probit": "ordered-probit",
        "ologit ordered.logit ordinal-logit": "ordered-logit",
        "poisson() poisson(log) poisson(link=log)": "poisson",
        "nbreg nb nb2 nbinom nbinom2 negbinomial negative-binomial glm.nb fenegbin": "negbin",
        "normal linear gaussian() gaussian(identity) gaussian(link=identity)": "gaussian",
        "truncreg": "truncated",
        "Gamma(log) Gamma(link=log)": "gamma",
        "log-normal": "lognormal",
        "log-logistic": "loglogistic",
        "heckman heckit sample-selection tobit2": "selection",
        "biprobit": "bivariate-probit",
        "mlogit multinom multinomial mnlogit": "multinomial-logit",
        "mprobit": "multinomial-probit",
        "zeroinfl zero-inflated-poisson": "zip",
    },
    advice={
        "binary bernoulli": "Choose the link: probit, logit or cloglog.",
        "ordered ordinal polr": "Choose the link: ordered-probit or ordered-logit.",
        "ols lm lpm reg regress areg feols reghdfe xtreg plm PanelOLS": "Write the family "
        "gaussian, with the estimator within for fixed effects, GLS for random ones, or pooled.",
        "clogit conditional-logit": "Write the family logit, with the estimator CML.",
        "xtlogit": _IN_STATA.format("logit", "CML"),
        "xtpoisson": "Write the family poisson. Stata's option re is the estimator RE-gamma, "
        "re normal is RE, and fe is MLE.",
        "xtfrontier": "Write the family frontier. The estimator Pitt-Lee has an inefficiency that "
        "is constant in time, and half-normal where Stata's ti has a truncated normal.",
        "xtprobit": "Write the family probit, with the estimator RE.",
        "xttobit": "Write the family tobit, with the estimator RE.",
        "xtoprobit xtologit": "Write ordered-probit or ordered-logit, with the estimator RE.",
        "xtnbreg": "Its conditional model is not supported. negbin has effects in the mean.",
        "ppml ppmlhdfe fepois quasipoisson": "Write the family poisson, with vcov cluster.",
        "quasibinomial fracreg": "Fractional outcomes are not supported.",
        "inverse.gaussian igaussian": "inverse-gaussian has the log link, not the usual 1/mu^2.",
        "intreg": "The family interval takes one bracket's number, and the option cuts.",
        "cox coxph stcox": "There is no Cox model. The family weibull has proportional hazards.",
    },
    hint="A family of your own needs --plugin FILE.",
)
