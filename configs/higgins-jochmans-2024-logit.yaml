# Table E.2 of Higgins and Jochmans (2024): the bootstrap in the dynamic logit.
name: higgins-jochmans-2024-logit
seed: 20242
replications: 200             # the paper has more; see below

design:
  family: logit
  n: [100, 250]
  T: [10, 20]
  parameters: {rho: [0.5, 1, 1.5]}
  index: rho * lag(y)         # all effects are 0
  initial_outcome: bernoulli(0.5 / (0.5 + logistic_cdf(-rho)))  # stationary
  model: y ~ lag(y) | unit

estimators:
  - {name: MLE, tests: lr}
  - HK
  - FV
  - {name: PB, label: BB, draws: 199, tests: lr}   # the paper has 999
  - {name: PB, label: SB, draws: 199, tests: lr, interval: studentised}

report:
  title: Higgins and Jochmans (2024), logit
  layout: published
  figures: [published]
  tables:
    - title: Table E.2. Dynamic logit
      note: The paper's bootstraps take 999 draws.
  published:
    file: published/higgins_jochmans_2024.csv
    tables: E.2
    replications: 2500        # not stated for this table; it is the count in the paper's main text
    estimators: {LR: MLE, LR*: BB}
    statistics: {size_05: rejection_lr, ci_length: interval_length}
    left_out:
      - where: {estimator: [DBB, DSB, LR**]}
        note: We have no iterated bootstrap.
