# Tables 1 and 3 of Jochmans and Otsu (2018): corrected likelihoods with unit and period effects.
name: jochmans-otsu-2018
seed: 2018
replications: 2000            # the paper has 10,000 for Table 1 and 1,000 for Table 3
test_levels: [0.01, 0.05, 0.1]

design:
  - family: gaussian
    n: [10, 20]
    T: n
    parameters: {sigma2: 1}
    index: 0                  # the effects do not matter
    model: y ~ 1 | unit + period
  - family: logit
    n: [20, 40]
    T: n
    parameters: {theta: 1}
    variables:
      x: logistic(0, 1)
    index: theta * x          # all effects are 0
    model: y ~ x | unit + period
    redraw: all

estimators:
  - {name: MLE, tests: lr}
  - {name: AH-concentrated, tests: lr}
  - {name: FV, where: {family: logit}}

report:
  title: Jochmans and Otsu (2018)
  layout: published
  figures: [published]
  tables:
    - {title: Table 1. Normal variance, where: {family: gaussian}}
    - {title: Table 3. Logit, where: {family: logit}}
  published:
    file: published/jochmans_otsu_2018.csv
    tables: [1, 3]
    replications: {1: 10000, 3: 1000}
    estimators: {trace: AH-concentrated, FVW: FV}
    statistics:
      wald_size_01: rejection_01
      wald_size_05: rejection_05
      wald_size_10: rejection_10
      lr_size_01: rejection_lr_01
      lr_size_05: rejection_lr_05
      lr_size_10: rejection_lr_10
    left_out:
      - where: {estimator: [trace-MCMC, det-MCMC]}
        note: We have no quasi-Bayesian estimators.
      - where: {estimator: det}
        note: We do not have the determinant form of the correction.
      - where: {estimator: CL}
        note: We have no conditional logit for two sets of effects.
