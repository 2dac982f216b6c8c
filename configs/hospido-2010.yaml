# Tables 2-5 of the 2010 draft of Hospido (2011): 14 probit designs with constant effects.
name: hospido-2010
seed: 2010
replications: 100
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
  # Not in the paper, but it is what the published AH figures for multiple effects match.
  - name: AH-intercept
    where: {effects: multiple}
    solvers: ENR
    supplementary: true
solvers: [NR, ENR]
report:
  title: Hospido (2010 draft)
  layout: hospido
  tables:
    - title: "Table 2. Static probit with scalar fixed effects"
      where: {effects: scalar, dynamics: static}
    - title: "Table 3. Dynamic probit with scalar fixed effects"
      where: {effects: scalar, dynamics: dynamic}
    - title: "Table 4. Static probit with multiple fixed effects"
      where: {effects: multiple, dynamics: static}
    - title: "Table 5. Dynamic probit with multiple fixed effects"
      where: {effects: multiple, dynamics: dynamic}
  published:
    file: published/hospido_2010.csv
    replications: 100
    beside: {AH-intercept: AH}
