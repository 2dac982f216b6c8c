# Hospido's 42 designs with the profile-score estimators beside hers (`make beyond`).
name: beyond-hospido
seed: 1114                    # as in hospido-2011, so MLE, AH and DJ see the very same data
replications: 250             # --reps 1000 adds the rest to the same folder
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
  # Exact for up to 6 rows, where listing is the quicker; otherwise simulated.
  - {name: PS1, max_sequences: 64, draws: 10}
  - {name: PS2, max_sequences: 64, draws: 10}
report:
  title: Beyond Hospido
