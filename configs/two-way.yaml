# Probits with unit and period effects, static and dynamic, and their two-way corrections.
#
# In the spirit of Fernández-Val and Weidner (2016); it does not replicate their tables. The
# regressor is autoregressive and correlated with both sets of effects.
name: two-way
seed: 2016
replications: 400

design:
  - &static
    label: static
    family: probit
    n: 20
    T: n
    parameters: {beta: 1}
    variables:
      alpha:
        unit: normal(0, 0.25)
      gamma:
        period: normal(0, 0.25)
      x:
        row: lag(x) / 2 + alpha + gamma + normal(0, sqrt(0.5))
        initial: normal(0, 1)
    index: alpha + gamma + beta * x
    model: y ~ x | unit + period
    redraw: all
  - {<<: *static, n: 52, T: 14}

  - &dynamic
    <<: *static
    label: dynamic
    parameters: {beta: 1, rho: 0.5}
    index: alpha + gamma + beta * x + rho * lag(y)    # in period 0, without the lag
    model: y ~ x + lag(y) | unit + period
  - {<<: *dynamic, n: 52, T: 14}

estimators: [MLE, FV, AH-concentrated, DJ]

report:
  title: Unit and period effects
  tables:
    - {title: Static probit, where: {label: static}}
    - {title: Dynamic probit, where: {label: dynamic}}
