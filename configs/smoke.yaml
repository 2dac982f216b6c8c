# A study of a few seconds that touches the main models, estimators and solvers.
name: smoke
seed: 1
replications: 50
design:
  family: probit
  n: 100
  T: 8
  dynamics: [static, dynamic]
  effects: [scalar, multiple]
  heterogeneity: normal
estimators: [MLE, AH, DJ]
solvers: [NR, ENR]
report:
  layout: hospido
  figures: false
