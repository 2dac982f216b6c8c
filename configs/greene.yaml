# Greene's design: effects correlated with a regressor, and a correlated dummy.
name: greene
seed: 2001
replications: 500

design:
  family: [probit, logit]
  n: 500
  T: [4, 8, 20]
  parameters:                 # named constants; a [list] here makes a grid too
    beta: 1
    delta: 1
  variables:                  # drawn in this order, so each may use the earlier ones
    x: normal(0, 1)           # a fresh draw for each unit and period
    d: x + normal(0, 1) > 0   # a comparison gives 0 or 1
    alpha:
      unit: sqrt(T) * mean(x) + normal(0, 1)   # one value per unit
  index: alpha + beta * x + delta * d          # the family turns this into the outcome y
  model: y ~ x + d | unit     # what is fitted; the truth of x and d is read off the index

estimators: [MLE, AH, DJ]
