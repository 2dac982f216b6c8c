# Nickell's bias in a linear autoregression, and its cures, as T grows.
name: nickell
seed: 1981
replications: 500
design:
  family: gaussian
  n: 200
  parameters: {rho: [0.5, 0.8], sigma2: 1}
  T: [3, 5, 10, 20]
  variables:
    alpha:
      unit: normal(0, 1)
  index: alpha + rho * lag(y)
  burn_in: 50                 # so that the series start from their stationary distribution
  model: y ~ lag(y) | unit
  truth: {sigma2: skip}
  redraw: all
estimators:
  - within
  - within-corrected
  - {name: AB, max_lags: 4}
  - PS1                       # here exact, in closed form
report:
  title: Nickell's bias
