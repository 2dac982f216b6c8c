# A trending, autoregressive regressor in a dynamic model, with attrition and wrong error laws.
name: trending
seed: 1981
replications: 500

design:
  family: probit
  n: 250
  T: [6, 8, 12]
  parameters: {beta: 1, rho: 0.5}
  variables:
    x:
      row: t / 10 + lag(x) / 2 + uniform(-0.5, 0.5)
      initial: uniform(-0.5, 0.5)    # its value in period 0
    alpha:
      unit: normal(-1, 1)
  index: alpha + beta * x + rho * lag(y)
  initial: alpha + beta * x          # the index in period 0
  burn_in: 0                         # periods to simulate and discard before that
  errors:                            # the second has variance 1 too, but is not a probit's
    - normal(0, 1)
    - student(5) * sqrt(3 / 5)
  attrition: 0.02                    # the chance of leaving in each period
  model: y ~ x + lag(y) | unit
  redraw: all

estimators: [MLE, AH, DJ]
