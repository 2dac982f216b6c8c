# Table 7 of Dhaene and Jochmans (2015): an average effect in the linear autoregression.
name: dhaene-jochmans-2015-effects
seed: 20154
replications: 200             # the paper has 10,000

design:
  - family: gaussian
    n: 100
    T: [4, 8, 12, 16, 24]
    parameters: {rho: 0.5, sigma2: 1}
    variables:
      a:
        unit: normal(0, 1)
    index: a + rho * lag(y)
    initial_outcome: a / (1 - rho) + normal(0, 1) / sqrt(1 - rho^2)
    model: y ~ lag(y) | unit
    margins: lag(y) on P(y > 0)
    truth:
      lag(y): skip
      sigma2: skip
      margin(lag(y) on P(y > 0)): sqrt(3) / (8 * sqrt(2 * pi))
    redraw: all
  - family: gaussian
    n: [50, 100, 250]
    T: n
    parameters: {rho: 0.5, sigma2: 1}
    variables:
      a:
        unit: normal(0, 1)
    index: a + rho * lag(y)
    initial_outcome: a / (1 - rho) + normal(0, 1) / sqrt(1 - rho^2)
    model: y ~ lag(y) | unit
    margins: lag(y) on P(y > 0)
    truth:
      lag(y): skip
      sigma2: skip
      margin(lag(y) on P(y > 0)): sqrt(3) / (8 * sqrt(2 * pi))
    redraw: all

estimators: [MLE, DJ]
vcov: cluster                 # the intervals are then for the population's average effect

report:
  title: Dhaene and Jochmans (2015), average effect
  layout: published
  figures: [published]
  tables:
    - title: Table 7. Average derivative of the survival function at zero
      note: The printed SE/SD and coverage are those with the paper's small-T correction.
  published:
    file: published/dhaene_jochmans_2015.csv
    tables: 7
    replications: 10000
    parameters: {average_effect: margin(lag(y) on P(y > 0))}
    statistics: {se_ratio_corrected: se_ratio, coverage_corrected: coverage}
    left_out:
      - where: {estimator: [oracle, true-theta]}
        note: These infeasible estimators use the true parameters.
      - where: {statistic: [se_ratio, coverage]}
        note: These standard errors ignore the error in the estimates, which ours always count.
