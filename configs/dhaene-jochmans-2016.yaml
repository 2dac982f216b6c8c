# Table 1 of Dhaene and Jochmans (2016): the adjusted likelihood in the linear autoregression.
name: dhaene-jochmans-2016
seed: 2016
replications: 200             # the paper has 10,000

design:
  family: gaussian
  n: [100, 500]
  T: [2, 4, 8, 16]
  parameters: {rho: [0.5, 0.99], psi: [0, 1, 2], sigma2: 1}
  variables:
    a:
      unit: normal(0, 1)
  index: a + rho * lag(y)
  initial_outcome: a / (1 - rho) + psi / sqrt(1 - rho^2)
  model: y ~ lag(y) | unit
  truth: {sigma2: skip}
  redraw: all

estimators:
  - {name: PS1, keep_rootless: true}    # the paper drops no replication
  - AB
  - within-corrected

report:
  title: Dhaene and Jochmans (2016)
  layout: published
  figures: [published]
  tables:
    - title: Table 1. First-order autoregression
  published:
    file: published/dhaene_jochmans_2016.csv
    replications: 10000
