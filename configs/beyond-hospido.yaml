# Hospido's 42 designs with the profile-score estimators beside hers (`make beyond`).
name: beyond-hospido
seed: 1114                    # as in hospido-2011, so MLE, AH and DJ see the very same data
replications: 1000
design:
  - family: probit
    n: 100
    effects: scalar
    heterogeneity: [constant, normal, correlated]
    dynamics: [static, dynamic]
    T: [6, 12, 20]
  - family: probit
    n: 100
    effects: multiple
    heterogeneity: [constant, normal, correlated]
    dynamics: [static, dynamic]
    T: [6, 8, 12, 20]
estimators:
  - MLE
  - AH
  - DJ
  - PS1
  - PS2
report:
  title: Beyond Hospido
