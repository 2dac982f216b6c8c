# Table 2 of Jochmans (2018): a directed network, in which unit i sends a link to unit t.
name: jochmans-2018
seed: 2018
replications: 4000            # the paper has 1,000

design:
  family: logit
  n: [25, 50]
  T: n
  parameters: {theta: 1}
  variables:
    C: [0, log(log(n)), sqrt(log(n)), log(n)]   # from a dense network to a sparse one
    a:
      unit: -C * (n - i) / (n - 1)
    u:
      unit: beta(2, 2) - 0.5
    x: -abs(u - of(u, t))
  index: a + of(a, t) + theta * x
  observed: i != t
  model: y ~ x | unit + t
  redraw: all

estimators: [MLE, FV]

report:
  title: Jochmans (2018)
  layout: published
  figures: [published]
  tables:
    - {title: Table 2. Network formation, where: {family: logit}}
  published:
    file: published/jochmans_2018.csv
    replications: 1000
    estimators: {BC: FV}
    left_out:
      - where: {estimator: CMLE}
        note: We have no conditional logit for two sets of effects.
