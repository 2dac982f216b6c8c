# Tables 2-7 of Hospido (2011): 42 probit designs, three estimators, two solvers.
name: hospido-2011
seed: 1114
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
  # Not in the paper, but it is what the published AH figures for multiple effects match.
  - name: AH-intercept
    where: {effects: multiple}
    solvers: ENR
    supplementary: true
  # Nor is this, but it is near the published DJ figures for multiple effects at T = 6 and 8.
  - name: DJ
    label: DJ-varying
    half_units: varying
    where: {effects: multiple}
    solvers: ENR
    supplementary: true
solvers: [NR, ENR]
report:
  title: Hospido (2011)
  layout: hospido
  tables:
    - title: "Table 2. Probit with scalar constant fixed effects"
      where: {effects: scalar, heterogeneity: constant}
    - title: "Table 3. Probit with multiple constant fixed effects"
      where: {effects: multiple, heterogeneity: constant}
    - title: "Table 4. Probit with scalar normal fixed effects"
      where: {effects: scalar, heterogeneity: normal}
    - title: "Table 5. Probit with multiple normal fixed effects"
      where: {effects: multiple, heterogeneity: normal}
    - title: "Table 6. Probit with scalar correlated fixed effects"
      where: {effects: scalar, heterogeneity: correlated}
    - title: "Table 7. Probit with multiple correlated fixed effects"
      where: {effects: multiple, heterogeneity: correlated}
  published:
    file: published/hospido_2011.csv
    replications: 1000
    beside: {AH-intercept: AH, DJ-varying: DJ}
    misprints:
      - where: {table: 4, dynamics: dynamic, T: 12, parameter: theta2, solver: NR}
        note: The dynamic T = 12 theta2 NR cells repeat Table 2's.
      - where: {table: 5, dynamics: dynamic, T: 20, solver: ENR}
        note: The dynamic T = 20 ENR cells repeat Table 3's.
      - where: {table: 7, dynamics: static, T: 6, estimator: AH, solver: ENR, statistic: rmse}
        note: The static T = 6 AH RMSE is printed as 135.614.
