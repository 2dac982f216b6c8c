# The evidence for docs/choosing.md.
# For each piece of advice, a design in which it holds, and one in which its condition fails.
name: advice
seed: 13
replications: 200

design:
  # The conditional logit needs regressors that do not respond to past outcomes.
  - &static
    label: logit
    family: logit
    n: 200
    T: 4
    parameters: {beta: 1}
    variables:
      alpha: &alpha
        unit: normal(0, 1)
      x: alpha / 2 + normal(0, 1)
    index: alpha + beta * x
    model: y ~ x | unit
    redraw: all
  - <<: *static
    label: logit with feedback
    variables: &feedback
      alpha: *alpha
      x: alpha / 2 + 2 * lag(y) - 1 + normal(0, 1)

  # The corrections, as T grows. PS redraws the outcomes, so it needs the right dynamics.
  - {<<: *static, label: short probit, family: probit, n: 100}
  - &dynamic
    <<: *static
    label: short dynamic probit
    family: probit
    n: 100
    T: 6
    parameters: {beta: 1, rho: 0.5}
    index: alpha + beta * x + rho * lag(y)
    model: y ~ x + lag(y) | unit
  - <<: *dynamic
    label: serial errors
    variables:
      alpha: *alpha
      x: alpha / 2 + normal(0, 1)
      u: {row: "lag(u) / 2 + normal(0, sqrt(0.75))", initial: "normal(0, 1)"}
    errors: u
  - {<<: *dynamic, label: long dynamic probit, n: 50, T: 20}

  # The jackknife needs halves that are alike.
  - {<<: *dynamic, label: steady regressor, T: 12}
  - <<: *dynamic
    label: trending regressor
    T: 12
    variables:
      alpha: *alpha
      x: (t - 6) / 4 + uniform(-0.5, 0.5)

  - &slopes
    <<: *static
    label: unit slopes
    family: probit
    n: 100
    T: 8
    variables:
      alpha: *alpha
      slope:
        unit: normal(0.5, 0.5)
      x: alpha / 2 + normal(0, 1)
      d: bernoulli(0.5)
    index: alpha + slope * d + beta * x
    model: y ~ x | unit[d]
  - <<: *slopes
    label: unit slopes left out
    variables:
      alpha: *alpha
      slope:
        unit: normal(0.5, 2)
      x: alpha / 2 + normal(0, 1)
      d: bernoulli(0.5)
    T: 6
    model: y ~ x + d | unit
    truth: {d: skip}

  - &two_way
    <<: *dynamic
    label: two-way
    n: 50
    T: 14
    variables:
      alpha:
        unit: normal(0, 0.5)
      gamma:
        period: normal(0, 0.5)
      x: (alpha + gamma) / 2 + normal(0, 1)
    index: alpha + gamma + beta * x + rho * lag(y)
    model: y ~ x + lag(y) | unit + period
  - {<<: *two_way, label: short two-way, n: 300, T: 6}

  # The MLE's score is unbiased in these two families, if they are static and uncensored.
  - &counts
    <<: *static
    label: overdispersed counts
    family: poisson
    parameters: {beta: 0.3}
    variables:
      alpha:
        unit: normal(0.5, 0.4)
      x: alpha / 2 + normal(0, 1)
      shock: normal(0, 0.5)
    index: alpha + beta * x + shock
  - <<: *counts
    label: dynamic counts
    T: 6
    parameters: {beta: 0.3, rho: 0.4}
    index: alpha + beta * x + rho * log1p(lag(y))
    model: y ~ x + log1p(lag(y)) | unit
  - {<<: *static, label: exponential, family: exponential}
  - {<<: *static, label: censored exponential, family: {name: exponential, limit: 1}}

  # A closed form needs strictly exogenous regressors too.
  - {<<: *static, label: weibull, family: weibull, parameters: {beta: 1, shape: 1.5}}
  - <<: *static
    label: weibull with feedback
    family: weibull
    parameters: {beta: 1, shape: 1.5}
    variables:
      alpha: *alpha
      x: alpha / 2 + 2 * (lag(y) > 1) - 1 + normal(0, 1)

  - &autoregression
    label: autoregression
    family: gaussian
    n: 500
    T: 5
    parameters: {rho: 0.5, sigma2: 1}
    variables: {alpha: *alpha}
    index: alpha + rho * lag(y)
    burn_in: 50
    model: y ~ lag(y) | unit
    truth: {sigma2: skip}
    redraw: all
  - <<: *autoregression
    label: falling variance
    errors: normal(0, where(t >= 3, 0.5, 1))
  - {<<: *autoregression, label: persistent, parameters: {rho: 0.9, sigma2: 1}}

  - &tobit
    <<: *static
    label: skewed tobit
    family: tobit
    parameters: {beta: 1, sigma: 1}
    errors: (chi2(1) - 1) / sqrt(2)
    truth: {sigma: skip}
  - <<: *tobit
    label: heteroskedastic tobit
    errors: normal(0, exp(x / 2))

  # Correlated random effects need the right model of the effects.
  - &modelled
    <<: *static
    label: effects in the mean
    family: probit
    variables:
      x: normal(0, 1)
      alpha:
        unit: mean(x) + normal(0, 1)
  - <<: *modelled
    label: effects in the spread
    variables:
      scale:
        unit: lognormal(0, 0.7)
      x: normal(0, scale)
      alpha:
        unit: 3 * (scale - 1.3)

estimators:
  - {name: MLE, vcov: cluster}
  - {name: CML, where: {family: logit}}
  - name: AH
    where: {label: [short probit, short dynamic probit, long dynamic probit, unit slopes]}
  - {name: AH-concentrated, where: {label: [two-way, short two-way]}}
  - name: HK
    where: &corrected
      label: [short probit, short dynamic probit, long dynamic probit, two-way, short two-way,
              steady regressor, trending regressor]
  - {name: FV, where: *corrected}
  - {name: DJ, where: *corrected}
  - {name: DJ, label: DJ-full, covariance: full, where: {label: [long dynamic probit, steady regressor]}}
  - {name: PB, draws: 99, where: {label: [short dynamic probit, steady regressor]}}
  - name: PS1
    where: {label: [weibull, weibull with feedback, autoregression, falling variance, persistent]}
  - name: PS2
    where:
      label: [short probit, short dynamic probit, serial errors, unit slopes, unit slopes left out]
  - {name: AB, where: {family: gaussian}}
  - {name: trimmed-LS, where: {family: tobit}}
  - {name: CRE, where: {label: [effects in the mean, effects in the spread]}}

report:
  title: Where each piece of advice holds, and where it breaks
  figures: false
