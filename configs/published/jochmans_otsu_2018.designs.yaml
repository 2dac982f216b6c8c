# The designs and estimators of Jochmans and Otsu (2018), as we read it.
# A figure in jochmans_otsu_2018.csv is compared only with a design and an estimator
# that are the same as here. A title or note that is given here is shown only with these designs.
- title: Jochmans and Otsu (2018)
  tables:
    1:
      where: {family: gaussian}
      title: Table 1. Normal variance
    3:
      where: {family: logit}
      title: Table 3. Logit
  design:
    - family: gaussian
      n: [10, 20]
      T: n
      parameters: {sigma2: 1}
      index: 0
      model: y ~ 1 | unit + period
    - family: logit
      n: [20, 40]
      T: n
      parameters: {theta: 1}
      variables:
        x: logistic(0, 1)
      index: theta * x
      model: y ~ x | unit + period
      redraw: all
  estimators:
    - MLE
    - {name: AH-concentrated, label: trace}
    - {name: FV, label: FVW, where: {family: logit}}
