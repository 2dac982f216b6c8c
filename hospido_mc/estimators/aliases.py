"""What R, Stata and Python packages call the estimators."""

from hospido_mc.errors import Aliases

ESTIMATOR_ALIASES = Aliases(
    same={
        "ML maximum-likelihood": "MLE",
        "clogit conditional conditional-logit CMLE": "CML",
        "pooling": "pooled",
        "xtrc": "Swamy",
        "estimation-classification": "EC",
        "mundlak correlated-random-effects": "CRE",
        "first-difference first-differences": "FD",
        "arellano-bond abond": "AB",
        "manski maximum-score": "max-score",
        "arellano-hahn": "AH",
        "fernandez-val": "FV",
        "dhaene-jochmans SPJ split-panel half-panel": "DJ",
        "parametric-bootstrap higgins-jochmans": "PB",
    },
    advice={
        "FE fixed fixed-effects LSDV xtreg": "With fixed effects, within is the linear estimator, "
        "MLE fits an effect for each unit in any family, and CML is what xtlogit, fe gives.",
        "feglm femlm bife fepois ppml ppmlhdfe": "That is MLE, with the family named separately.",
        "feols reghdfe areg PanelOLS": "That is within, with the family gaussian.",
        "OLS POLS lm reg regress": "With the family gaussian, within is least squares with unit "
        "effects, and pooled without them.",
        "random random-effects glmer lmer mixed": "RE is maximum likelihood with a normal effect, "
        "RP adds random slopes, and GLS is the linear estimator of plm and xtreg, re.",
        "xtlogit xtprobit xtpoisson xttobit": "Name the family separately. Stata's random effects "
        "are RE, but RE-gamma for the Poisson. Its option fe is CML for the logit, and MLE for "
        "the Poisson.",
        "heckman-singer HS NPMLE": "That is LC, with the option vary=intercept.",
        "pvcm random-coefficients": "Swamy is the linear estimator, and RP serves any family.",
        "xtfrontier sfa": "Pitt-Lee has one inefficiency for each unit, with the family frontier.",
        "bayes bayesian MCMC": "Gibbs samples the random-effects probit's posterior.",
        "logit probit poisson tobit": "That is a family, which is named separately.",
        "xtabond xtabond2 pgmm xtdpdsys system-GMM blundell-bond": "AB is difference GMM, and with "
        "the option system=true it is system GMM.",
        "IV 2SLS TSLS ivreg xtivreg": "The nearest is AB, with the options endogenous and "
        "instruments.",
        "between BE": "There is no between estimator.",
        "bootstrap boot": "PB is the parametric bootstrap. --bootstrap resamples units, for any "
        "other estimator's standard errors.",
        "jackknife": "DJ is the half-panel jackknife.",
        "analytical biasCorr bias-corrected BC": "FV is the correction of bife and alpaca.",
        "xtgee geeglm PA": "That is GEE.",
    },
    hint="An estimator of your own needs --plugin FILE.",
)
