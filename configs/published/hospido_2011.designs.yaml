# The designs and estimators of Hospido (2011), as we read it.
# A figure in hospido_2011.csv is compared only with a design and an estimator
# that are the same as here. A title or note that is given here is shown only with these designs.
- title: Hospido (2011)
  tables:
    2:
      where: {effects: scalar, heterogeneity: constant}
      title: Table 2. Probit with scalar constant fixed effects
      note: n = 100; alpha1 = 0.
    3:
      where: {effects: multiple, heterogeneity: constant}
      title: Table 3. Probit with multiple constant fixed effects
      note: n = 100; alpha1 = 0; alpha2 = 0.5.
    4:
      where: {effects: scalar, heterogeneity: normal}
      title: Table 4. Probit with scalar normal fixed effects
      note: n = 100; alpha1 is N(0, 1).
    5:
      where: {effects: multiple, heterogeneity: normal}
      title: Table 5. Probit with multiple normal fixed effects
      note: n = 100; alpha1 is N(0, 1); alpha2 is normal with mean 0.5 and SD 0.1.
    6:
      where: {effects: scalar, heterogeneity: correlated}
      title: Table 6. Probit with scalar correlated fixed effects
      note: n = 100; alpha1 = (x1 + x2 + x3) / sqrt(3).
    7:
      where: {effects: multiple, heterogeneity: correlated}
      title: Table 7. Probit with multiple correlated fixed effects
      note: n = 100; alpha1 = (x1 + x2 + x3) / sqrt(3); alpha2 = 0.5 + 0.1 (alpha1 + z) / sqrt(2), z is N(0, 1).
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
