# The designs and estimators of the 2010 draft of Hospido (2011), as we read it.
# A figure in hospido_2010.csv is compared only with a design and an estimator
# that are the same as here. A title or note that is given here is shown only with these designs.
- title: Hospido (2010 draft)
  tables:
    2:
      where: {effects: scalar, dynamics: static}
      title: Table 2. Static probit with scalar fixed effects
      note: n = 100; alpha1 = 0.
    3:
      where: {effects: scalar, dynamics: dynamic}
      title: Table 3. Dynamic probit with scalar fixed effects
      note: n = 100; alpha1 = 0.
    4:
      where: {effects: multiple, dynamics: static}
      title: Table 4. Static probit with multiple fixed effects
      note: n = 100; alpha1 = 0; alpha2 = 0.5.
    5:
      where: {effects: multiple, dynamics: dynamic}
      title: Table 5. Dynamic probit with multiple fixed effects
      note: n = 100; alpha1 = 0; alpha2 = 0.5.
  design:
    - family: probit
      n: 100
      effects: scalar
      heterogeneity: constant
      dynamics: [static, dynamic]
      T: [6, 12, 20]
    - family: probit
      n: 100
      effects: multiple
      heterogeneity: constant
      dynamics: [static, dynamic]
      T: [6, 8, 12, 20]
  estimators:
    - MLE
    - AH
    - DJ
