# Tables 1 and S.2 of Dhaene and Jochmans (2015): the jackknife in the linear autoregression.
name: dhaene-jochmans-2015-linear
seed: 20151
replications: 500             # the paper has 10,000

design:
  - label: stationary
    family: gaussian
    n: 100
    T: [4, 6, 8, 12]
    parameters: {rho: 0.5, psi: 1, sigma2: 1}
    variables:
      a:
        unit: normal(0, 1)
    index: a + rho * lag(y)
    initial_outcome: a / (1 - rho) + psi * normal(0, 1) / sqrt(1 - rho^2)
    model: y ~ lag(y) | unit
    truth: {sigma2: skip}
    redraw: all
  - label: stationary
    family: gaussian
    n: [20, 50, 100]
    T: n
    parameters: {rho: 0.5, psi: 1, sigma2: 1}
    variables:
      a:
        unit: normal(0, 1)
    index: a + rho * lag(y)
    initial_outcome: a / (1 - rho) + psi * normal(0, 1) / sqrt(1 - rho^2)
    model: y ~ lag(y) | unit
    truth: {sigma2: skip}
    redraw: all
  - label: non-stationary
    family: gaussian
    n: 100
    T: [4, 6, 8, 12]
    parameters: {rho: [0.5, 0.95], psi: [0, 2], sigma2: 1}
    variables:
      a:
        unit: normal(0, 1)
    index: a + rho * lag(y)
    initial_outcome: a / (1 - rho) + psi * normal(0, 1) / sqrt(1 - rho^2)
    model: y ~ lag(y) | unit
    truth: {sigma2: skip}
    redraw: all

estimators:
  - within
  - within-corrected
  - DJ
  - {name: DJ, label: DJ-lik, jackknife: likelihood}
  - {name: AB, where: {label: stationary, T: [4, 6, 8, 12, 20]}}

report:
  title: Dhaene and Jochmans (2015), linear
  layout: published
  figures: [published]
  tables:
    - {title: Table 1. Stationary Gaussian autoregression, where: {label: stationary}}
    - {title: Table S.2. Non-stationary Gaussian autoregression, where: {label: non-stationary}}
  published:
    file: published/dhaene_jochmans_2015.csv
    tables: [1, S.2]
    replications: 10000
    statistics: {validity_acceptance: 1 - rejection_validity}
    left_out:
      - where: {estimator: AB, T: [50, 100]}
        note: AB takes a second a fit at T = 50, and at T = 100 has more instruments than we allow.
