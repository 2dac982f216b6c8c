# The designs and estimators of Dhaene and Jochmans (2016), as we read it.
# A figure in dhaene_jochmans_2016.csv is compared only with a design and an estimator
# that are the same as here. A title or note that is given here is shown only with these designs.
- title: Dhaene and Jochmans (2016)
  tables:
    1:
      title: Table 1. First-order autoregression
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
    - {name: PS1, keep_rootless: true}
    - AB
    - within-corrected
