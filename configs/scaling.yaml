# The time of NR, ENR and the zigzag as the number of units grows. Use --jobs 1 for steady times.
name: scaling
seed: 1
replications: 10

design:
  n: [50, 100, 200, 400, 800, 1600]
  T: 12
  effects: [scalar, multiple]

estimators: [MLE, AH, DJ]
solvers: [NR, ENR, zigzag]

report:
  layout: hospido
