# The designs and estimators of Dhaene and Jochmans (2015), as we read it.
# A figure in dhaene_jochmans_2015.csv is compared only with a design and an estimator
# that are the same as here. A title or note that is given here is shown only with these designs.
- title: Dhaene and Jochmans (2015), linear
  tables:
    1:
      where: {label: stationary}
      title: Table 1. Stationary Gaussian autoregression
    S.2:
      where: {label: non-stationary}
      title: Table S.2. Non-stationary Gaussian autoregression
  design:
    - &stationary
      label: stationary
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
    - {<<: *stationary, n: [20, 50, 100], T: n}
    - <<: *stationary
      label: non-stationary
      parameters: {rho: [0.5, 0.95], psi: [0, 2], sigma2: 1}
  estimators:
    - within
    - within-corrected
    - DJ
    - {name: DJ, label: DJ-lik, jackknife: likelihood}
    - {name: AB, where: {label: stationary, T: [4, 6, 8, 12, 20, 50]}}

- title: Dhaene and Jochmans (2015), probit
  tables:
    2:
      where: {label: autoregressive}
      title: Table 2. Stationary autoregressive probit
    5:
      where: {label: trending}
      title: Table 5. Static probit with a trending regressor
  design:
    - label: autoregressive
      family: probit
      n: 100
      T: [6, 8, 12, 18]
      parameters: {rho: 0.5}
      variables:
        a:
          unit: normal(0, 1)
      index: a + rho * lag(y)
      initial_outcome: bernoulli(normal_cdf(a) / (normal_cdf(a) + normal_cdf(-a - rho)))
      model: y ~ lag(y) | unit
      redraw: all
    - label: trending
      family: probit
      n: 100
      T: [6, 8, 12, 18]
      parameters: {beta: 1}
      variables:
        a:
          unit: normal(0, 1)
        x:
          row: t / 10 + lag(x) / 2 + uniform(-0.5, 0.5)
          initial: uniform(-0.5, 0.5)
      index: a + beta * x
      model: y ~ x | unit
      redraw: all
  estimators:
    - MLE
    - DJ
    - {name: DJ, label: DJ-lik, jackknife: likelihood}
  vcov: observed

- title: Dhaene and Jochmans (2015), dynamic
  tables:
    3:
      where: {family: probit}
      title: Table 3. Stationary dynamic probit
    6:
      where: {family: logit}
      title: Table 6. Non-stationary dynamic logit
  design:
    - family: probit
      n: 500
      T: [6, 8, 12, 18]
      parameters: {rho: [0.5, 1, 1.5], beta: 0.5}
      variables:
        a:
          unit: normal(0, 1)
        x: -sqrt(2 / 3) * a + lag(x) / 2 + normal(0, 1)
      index: a + rho * lag(y) + beta * x
      burn_in: 50
      model: y ~ lag(y) + x | unit
      redraw: all
    - family: logit
      n: 500
      T: [6, 8, 12, 18]
      parameters: {rho: [0.5, 1, 2], beta: 1}
      variables:
        x: normal(0, pi / sqrt(3))
        a:
          unit: (at(x, 0) + at(x, 1) + at(x, 2) + at(x, 3)) / 4
      index: a + rho * lag(y) + beta * x
      model: y ~ lag(y) + x | unit
      redraw: all
  estimators:
    - MLE
    - DJ
    - HK
    - FV
    - {name: DJ, label: DJ-lik, jackknife: likelihood}
  vcov: observed

- title: Dhaene and Jochmans (2015), average effect
  tables:
    7:
      title: Table 7. Average derivative of the survival function at zero
      note: The printed SE/SD and coverage are those with the paper's small-T correction.
  design:
    - &effects
      family: gaussian
      n: 100
      T: [4, 8, 12, 16, 24]
      parameters: {rho: 0.5, sigma2: 1}
      variables:
        a:
          unit: normal(0, 1)
      index: a + rho * lag(y)
      initial_outcome: a / (1 - rho) + normal(0, 1) / sqrt(1 - rho^2)
      model: y ~ lag(y) | unit
      margins: lag(y) on P(y > 0)
      truth:
        lag(y): skip
        sigma2: skip
        margin(lag(y) on P(y > 0)): sqrt(3) / (8 * sqrt(2 * pi))
      redraw: all
    - {<<: *effects, n: [50, 100, 250], T: n}
  estimators:
    - MLE
    - DJ
  vcov: cluster
