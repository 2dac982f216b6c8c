# Fixed against random and correlated random effects, under the three heterogeneity scenarios.
name: fixed-or-random
seed: 1978
replications: 500
design:
  family: probit
  n: 100
  heterogeneity: [constant, normal, correlated]
  T: [4, 6, 12]
  redraw: all                 # RE treats the effects as draws, so they are redrawn
estimators: [MLE, AH, RE, CRE, pooled]
report:
  title: Fixed or random effects
