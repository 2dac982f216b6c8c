# Tables 2 and 5 of Dhaene and Jochmans (2015): the jackknife in two small probits.
name: dhaene-jochmans-2015-probit
seed: 20152
replications: 4000            # the paper has 10,000

design:
  - label: autoregressive
    family: probit
    n: 100
    T: [6, 8, 12, 18]
    parameters: {rho: 0.5}
    variables:
      a:
        unit: normal(0, 1)
    index: a + rho * lag(y)
    initial_outcome: bernoulli(normal_cdf(a) / (normal_cdf(a) + normal_cdf(-a - rho)))  # stationary
    model: y ~ lag(y) | unit
    redraw: all
  - label: trending
    family: probit
    n: 100
    T: [6, 8, 12, 18]
    parameters: {beta: 1}
    variables:
      a:
        unit: normal(0, 1)
      x:
        row: t / 10 + lag(x) / 2 + uniform(-0.5, 0.5)
        initial: uniform(-0.5, 0.5)
    index: a + beta * x
    model: y ~ x | unit
    redraw: all

estimators:
  - MLE
  - DJ
  - {name: DJ, label: DJ-lik, jackknife: likelihood}
vcov: observed

report:
  title: Dhaene and Jochmans (2015), probit
  layout: published
  figures: [published]
  tables:
    - {title: Table 2. Stationary autoregressive probit, where: {label: autoregressive}}
    - {title: Table 5. Static probit with a trending regressor, where: {label: trending}}
  published:
    file: published/dhaene_jochmans_2015.csv
    tables: [2, 5]
    replications: 10000
    statistics: {validity_acceptance: 1 - rejection_validity}
