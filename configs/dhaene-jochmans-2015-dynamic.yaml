# Tables 3 and 6 of Dhaene and Jochmans (2015): corrections in a dynamic probit and logit.
name: dhaene-jochmans-2015-dynamic
seed: 20153
replications: 500             # the paper has 10,000

design:
  - family: probit
    n: 500
    T: [6, 8, 12, 18]
    parameters: {rho: [0.5, 1, 1.5], beta: 0.5}
    variables:
      a:
        unit: normal(0, 1)
      x: -sqrt(2 / 3) * a + lag(x) / 2 + normal(0, 1)
    index: a + rho * lag(y) + beta * x
    burn_in: 50               # as in the authors' program, to reach the stationary law
    model: y ~ lag(y) + x | unit
    redraw: all
  - family: logit             # the design of Honoré and Kyriazidou (2000)
    n: 500
    T: [6, 8, 12, 18]
    parameters: {rho: [0.5, 1, 2], beta: 1}
    variables:
      x: normal(0, pi / sqrt(3))
      a:
        unit: (at(x, 0) + at(x, 1) + at(x, 2) + at(x, 3)) / 4
    index: a + rho * lag(y) + beta * x    # in period 0, without the lag
    model: y ~ lag(y) + x | unit
    redraw: all

estimators:
  - MLE
  - DJ
  - HK
  - FV
  - {name: DJ, label: DJ-lik, jackknife: likelihood}
vcov: observed                # as in the authors' program, for FV too

report:
  title: Dhaene and Jochmans (2015), dynamic
  layout: published
  figures: [published]
  tables:
    - {title: Table 3. Stationary dynamic probit, where: {family: probit}}
    - {title: Table 6. Non-stationary dynamic logit, where: {family: logit}}
  published:
    file: published/dhaene_jochmans_2015.csv
    tables: [3, 6]
    replications: 10000
    statistics: {validity_acceptance: 1 - rejection_validity}
    left_out:
      - where: {estimator: [Carro, AH-det]}
        note: We have neither Carro's (2007) estimator nor the determinant form of AH.
