# The designs and estimators of Higgins and Jochmans (2024), as we read it.
# A figure in higgins_jochmans_2024.csv is compared only with a design and an estimator
# that are the same as here. A title or note that is given here is shown only with these designs.
- title: Higgins and Jochmans (2024), variance
  tables:
    E.1:
      title: Table E.1. Many normal means
      note: The printed figures are exact. Our bootstraps take 199 draws.
  design:
    family: gaussian
    n: [10, 20, 40, 100]
    T: 10
    parameters: {sigma2: 1}
    index: 0
    model: y ~ 1 | unit
  estimators:
    - MLE
    - {name: HK, label: BC}
    - {name: MLE, label: LR}
    - {name: PB, label: BB}
    - {name: PB, label: LR*}
    - {name: PB, label: SB, interval: studentised}
  may_differ: [draws]         # the printed figures are exact, and more draws only come nearer

- title: Higgins and Jochmans (2024), logit
  tables:
    E.2:
      title: Table E.2. Dynamic logit
      note: Our bootstraps take 199 draws, and the paper's 999.
  design:
    family: logit
    n: [100, 250]
    T: [10, 20]
    parameters: {rho: [0.5, 1, 1.5]}
    index: rho * lag(y)
    initial_outcome: bernoulli(0.5 / (0.5 + logistic_cdf(-rho)))
    model: y ~ lag(y) | unit
  estimators:
    - MLE
    - HK
    - FV
    - {name: MLE, label: LR}
    - {name: PB, label: BB, draws: 999}
    - {name: PB, label: LR*, draws: 999}
    - {name: PB, label: SB, draws: 999, interval: studentised}
  may_differ: [draws]         # fewer only add simulation noise
