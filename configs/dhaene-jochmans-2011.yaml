# Tables 1-4 and Figures 1-2 of Dhaene and Jochmans (2011): profile-score adjustments.
name: dhaene-jochmans-2011
seed: 2011
replications: 250
design:
  family: [logit, probit]
  n: 100
  T: [2, 4, 6, 12]
  parameters: {theta: 1}
  variables:
    x: normal(0, 1)
    eta:
      unit: normal(0, 1)
  index: eta + theta * x
  model: y ~ x | unit
  redraw: all                 # the paper does not say; it calls x and eta random variates
estimators:
  - MLE
  # The paper's settings: 10 outer draws and 1 inner. `method: auto` is exact up to T = 8.
  - {name: PS1, method: simulated, draws: 10, control_variate: false}
  - {name: PS2, method: simulated, draws: 10, control_variate: false}
  - {name: CML, where: {family: logit}}
report:
  title: Dhaene and Jochmans (2011)
  layout: dhaene-jochmans
  exhibits: dhaene-jochmans   # Tables 1 and 2 and the figures, which need no simulation
  tables:
    - title: Table 3. Results for the static logit model
      where: {family: logit}
    - title: Table 4. Results for the static probit model
      where: {family: probit}
  published:
    file: published/dhaene_jochmans_2011.csv
    replications: 250
