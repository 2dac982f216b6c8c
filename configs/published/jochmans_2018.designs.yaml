# The designs and estimators of Jochmans (2018), "Semiparametric analysis of network formation", as we
# read it. The figures in jochmans_2018.csv are the author's, from Table 2 of the manuscript of January 2017.
# A figure is compared only with a design and an estimator that are the same as here.
# A title or note that is given here is shown only with these designs.
- title: Jochmans (2018)
  tables:
    2:
      where: {family: logit}
      title: Table 2. Network formation
  design:
    family: logit
    n: [25, 50]
    T: n
    parameters: {theta: 1}
    variables:
      C: [0, log(log(n)), sqrt(log(n)), log(n)]
      a:
        unit: -C * (n - i) / (n - 1)
      u:
        unit: beta(2, 2) - 0.5
      x: -abs(u - of(u, t))
    index: a + of(a, t) + theta * x
    observed: i != t
    model: y ~ x | unit + t
    redraw: all
  estimators:
    - MLE
    - {name: FV, label: BC}
