# Table E.1 of Higgins and Jochmans (2024): the bootstrap for the variance of many normal means.
name: higgins-jochmans-2024-variance
seed: 20241
replications: 500             # the paper's figures are exact

design:
  family: gaussian
  n: [10, 20, 40, 100]
  T: 10
  parameters: {sigma2: 1}
  index: 0                    # the means do not matter
  model: y ~ 1 | unit

estimators:
  - {name: MLE, tests: lr}
  - {name: HK, label: BC}     # the MLE times 1 + 1/T
  - {name: PB, label: BB, draws: 199, tests: lr}
  - {name: PB, label: SB, draws: 199, tests: lr, interval: studentised}

report:
  title: Higgins and Jochmans (2024), variance
  layout: published
  figures: [published]
  tables:
    - title: Table E.1. Many normal means
      note: The printed figures are exact.
  published:
    file: published/higgins_jochmans_2024.csv
    tables: E.1
    replications: exact
    estimators: {LR: MLE, LR*: BB}
    statistics: {size_05: rejection_lr}
    left_out:
      - where: {estimator: DBB}
        note: We have no iterated bootstrap.
