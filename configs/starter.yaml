# A small commented study to start from; `mcsim init` copies it.
name: starter
seed: 1                       # with the same seed, the same figures on any number of cores
replications: 500

design:                       # a [list] on any key makes a grid
  family: probit              # `mcsim list` shows the families and estimators
  n: 100                      # units
  T: [6, 12, 20]              # periods
  dynamics: static            # static | dynamic (the lagged outcome is a regressor)
  effects: scalar             # scalar | multiple (a slope per unit too)
  heterogeneity: normal       # constant | normal | correlated
  redraw: errors              # errors (covariates and effects are drawn once) | all
  # parameters: {theta1: 1, theta2: [0.25, 0.5]}
  # errors: student(5) * sqrt(3 / 5)   # heavier tails, at the probit's variance of 1
  # attrition: 0.05           # the chance of leaving the panel in each period

estimators:
  - MLE
  - AH
  - DJ
  # - {name: AH, label: AH-2, bandwidth: 2}

solvers: [ENR]                # NR and BHHH give the same estimates, more slowly

# For a design of your own, start from: mcsim init --from greene
