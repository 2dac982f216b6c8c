# The designs and estimators of Dhaene and Jochmans (2011), as we read it.
# A figure in dhaene_jochmans_2011.csv is compared only with a design and an estimator
# that are the same as here. A title or note that is given here is shown only with these designs.
- title: Dhaene and Jochmans (2011)
  tables:
    3:
      where: {family: logit}
      title: Table 3. Results for the static logit model
      note: N = 100, theta = 1; the effects and x are N(0, 1).
    4:
      where: {family: probit}
      title: Table 4. Results for the static probit model
      note: N = 100, theta = 1; the effects and x are N(0, 1).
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
    redraw: all
  estimators:
    - MLE
    - {name: PS1, method: simulated, draws: 10, control_variate: false}
    - {name: PS2, method: simulated, draws: 10, control_variate: false}
    - {name: CML, where: {family: logit}}
  may_differ: [redraw]        # the paper does not say whether it redraws x and the effects
