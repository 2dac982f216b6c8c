# Estimators for short panels, each in a design where its assumptions hold.
# Those labelled "wrong" show what happens where they do not.
name: moments
seed: 1991
replications: 200

design:
  # Counts whose regressor responds to the last outcome.
  - &counts
    label: feedback
    family: poisson
    n: 1000
    T: 4
    parameters: {b: 0.5}
    variables:
      a: {unit: "normal(0, 0.5)"}
      x: a / 2 + lag(x) / 2 - 0.3 * log1p(lag(y)) + normal(0, 0.7)
    index: a + b * x
    model: y ~ x | unit
    redraw: all
  - <<: *counts
    label: exogenous
    n: 400
    variables:
      a: {unit: "normal(0, 0.5)"}
      x: a / 2 + normal(0, 0.7)

  - &linear
    label: additive
    family: gaussian
    n: 400
    T: 4
    parameters: {b: 0.5, sigma2: 1}
    variables:
      a: {unit: "normal(0, 1)"}
      x: a / 2 + normal(0, 1)
    index: a + exp(1 + b * x)
    model: y ~ x | unit
    truth: {x: 0.5, (Intercept): 1, sigma2: skip}
    redraw: all
  - <<: *linear
    label: random effects
    n: 100
    variables:
      a: {unit: "normal(0, 1)"}
      x: normal(0, 1)
    index: a + b * x
    truth: {sigma2: skip}
  - <<: *linear
    label: banded
    n: 60
    variables:
      x: normal(0, 1)
      u: normal(0, 1)
    index: b * x + lag(u) / 3
    errors: u
    truth: {sigma2: skip}

  # The error is u + lag(u) / 2.
  - &dynamic
    <<: *linear
    label: moving average
    n: 500
    T: 5
    burn_in: 30
    parameters: {rho: 0.5, b: 1, sigma2: 1}
    variables:
      a: {unit: "normal(0, 1)"}
      x: a / 2 + normal(0, 1)
      u: normal(0, 1)
    index: a + rho * lag(y) + b * x + lag(u) / 2
    errors: u
    model: y ~ lag(y) + x | unit
    truth: {sigma2: skip}
  # x shares the error, and z moves x alone.
  - <<: *dynamic
    label: endogenous
    variables:
      a: {unit: "normal(0, 1)"}
      z: normal(0, 1)
      u: normal(0, 1)
      x: a / 2 + lag(x) / 2 + z + u / 2
    index: a + rho * lag(y) + b * x
  - <<: *linear
    label: persistent
    n: 500
    burn_in: 50
    parameters: {rho: 0.8, sigma2: 1}
    variables:
      a: {unit: "normal(0, 0.3)"}
    index: a + rho * lag(y)
    model: y ~ lag(y) | unit
    truth: {sigma2: skip}

  - &logit
    label: dynamic logit
    family: logit
    n: 500
    T: 5
    parameters: {rho: 1}
    variables:
      a: {unit: "normal(-0.5, 1)"}
    index: a + rho * lag(y)
    model: y ~ lag(y) | unit
    redraw: all
  # The effect multiplies the probability.
  - <<: *logit
    label: multiplied probability
    n: 1000
    T: 4
    parameters: {b: 1}
    variables:
      a: {unit: "uniform(0.5, 1)"}
      x: a + normal(0, 1.5)
      p: a * logistic_cdf(b * x - 1)
    index: log(p / (1 - p))
    model: y ~ x | unit
    truth: {x: 1, (Intercept): -1}
  # The coefficients have length 1, and the errors are skewed and differ in spread among units.
  - <<: *logit
    label: any errors
    family: probit
    T: 3
    parameters: {b: 0.6, c: -0.8}
    variables:
      a: {unit: "normal(0, 1)"}
      x: a + normal(0, 2)
      w: normal(0, 2)
    index: a + b * x + c * w
    errors: (exponential(1) - 1) * exp(a / 2)
    model: y ~ x + w | unit

estimators:
  - {name: GMM, label: chamberlain, predetermined: x, where: {label: feedback}}
  - {name: GMM, label: ratio, form: ratio, predetermined: x, where: {label: feedback}}
  - {name: GMM, label: mean-scaled (wrong), where: {label: feedback}}
  - {name: GMM, label: mean-scaled, where: {label: exogenous}}
  - {name: GMM, label: additive, mean: exp, form: additive, where: {label: additive}}
  - {name: GMM, label: logit mean, mean: logit, where: {label: multiplied probability}}
  - {name: GLS, variances: pooled, where: {label: random effects}}
  - {name: GEE, correlation: banded, where: {label: banded}}
  - {name: within, label: White (wrong), white: true, where: {label: random effects}}
  - {name: AB, label: AB (wrong), steps: 2, where: {label: [moving average, endogenous]}}
  - {name: AB, label: AB ma, ma: 1, steps: 2, where: {label: moving average}}
  - {name: AB, label: AB exogenous, exogenous: only, steps: 2, where: {label: moving average}}
  - {name: AB, label: AB endogenous, endogenous: x, instruments: z, steps: 2, where: {label: endogenous}}
  - {name: AB, steps: 2, where: {label: persistent}}
  - {name: AB, label: system, system: true, steps: 2, where: {label: persistent}}
  - {name: CML, where: {label: dynamic logit}}
  - {name: max-score, draws: 99, where: {label: any errors}}

report:
  title: Moment estimators for short panels
