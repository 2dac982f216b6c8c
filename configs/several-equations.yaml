# Fixed effects in the families with several indices, and the half-panel jackknife.
#
# The effects are correlated with x. In the designs labelled "none" they are zero, so that the
# pooled fit is right. Selection is also fitted by least squares on the selected rows.
name: several-equations
seed: 2001
replications: 60

design:
  - &selection
    label: effects
    family: selection
    n: 50
    T: [20, 40]
    parameters: {beta: 1, gamma: 1, delta: 0.5, sigma: 1, rho: 0.4}
    variables: &effects
      a:
        unit: normal(0, 0.5)
      c:
        unit: a / 2 + normal(0, 0.25)
      x: a + normal(0, 1)
      z: normal(0, 1)
    index: a + beta * x
    indices:
      s: c + delta * x + gamma * z
    model: y ~ x | unit
    equation: s ~ x + z
    redraw: all
  - {<<: *selection, T: 40, fit_family: gaussian}
  - {<<: *selection, label: none, T: 20, variables: &none {<<: *effects, a: 0, c: 0}}

  - &probits
    <<: *selection
    family: bivariate-probit
    parameters: {beta: 1, gamma: 1, delta: 0.5, rho: 0.4}
  - {<<: *probits, label: none, T: 20, variables: *none}

  - &counts
    <<: *selection
    family: zip
    T: [10, 20]
    parameters: {beta: 0.5, gamma: 1, delta: -0.5}
    index: 1 + a + beta * x
    indices:
      zero: delta + gamma * z
    equation: ~ z
  - {<<: *counts, label: none, T: 20, variables: *none}

  - &choice
    label: effects
    family: multinomial-logit
    n: 50
    T: [10, 20]
    parameters: {beta: 1, gamma: -0.5}
    variables: *effects
    indices:
      1: a + beta * x
      2: c + gamma * x
    model: y ~ x | unit
    redraw: all
  - {<<: *choice, label: none, T: 20, variables: *none}

estimators:
  - {name: MLE, where: {label: effects}}
  - {name: DJ, where: {label: effects}}
  - {name: pooled, where: {label: none}}

report:
  title: Several equations
  tables:
    - {title: Sample selection, where: {family: selection}}
    - {title: Bivariate probit, where: {family: bivariate-probit}}
    - {title: Zero-inflated Poisson, where: {family: zip}}
    - {title: Multinomial logit, where: {family: multinomial-logit}}
