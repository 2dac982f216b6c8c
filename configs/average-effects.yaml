# Average effects in short binary panels, as each estimator corrects them.
# They are those of x and of the lagged outcome.
name: average-effects
seed: 2011
replications: 100

design:
  - &static
    label: static
    family: [probit, logit]
    n: 500
    T: [4, 6]
    parameters: {beta: 1}
    variables:
      alpha:
        unit: normal(0, 1)
      x: alpha / 2 + normal(0, 1)
    index: alpha + beta * x
    model: y ~ x | unit
    margins: [x]
    redraw: all
  - <<: *static
    label: dynamic
    parameters: {beta: 1, rho: 0.5}
    index: alpha + beta * x + rho * lag(y)    # in period 0, without the lag
    model: y ~ x + lag(y) | unit
    margins: [x, lag(y)]

estimators: [MLE, AH, FV, DJ, PS2]

report:
  title: Average effects
  figures: false
