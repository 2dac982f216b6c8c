# Random effects and the conditional logit, in the families with several indices.
#
# A unit's two effects are normal and correlated with each other, but not with x. These fits are
# slow, so there are few replications: raise --reps to judge coverage.
name: several-random
seed: 2001
replications: 20

design:
  - &selection
    family: selection
    n: 100
    T: 6
    parameters: {beta: 1, gamma: 1, delta: 0.5, sigma: 1, rho: 0.4}
    variables: &effects
      a:
        unit: normal(0, 1)
      c:
        unit: -0.6 * a + normal(0, 0.8)
      x: normal(0, 1)
      z: normal(0, 1)
    index: a + beta * x
    indices:
      s: c + delta * x + gamma * z
    model: y ~ x | unit
    equation: s ~ x + z
    redraw: all
    truth:
      sd(Intercept): 1
      sd(s ~ Intercept): 1
      corr(Intercept, s ~ Intercept): -0.6
  - <<: *selection
    family: bivariate-probit
    parameters: {beta: 1, gamma: 1, delta: 0.5, rho: 0.4}
  - <<: *selection
    family: bivariate-poisson
    parameters: {beta: 0.5, gamma: 0.5, delta: -0.5}
  - <<: *selection
    family: common-shock-poisson
    parameters: {beta: 0.5, gamma: 0.5, delta: -0.5, shock: 1}
  - <<: *selection
    family: zip
    parameters: {beta: 0.5, gamma: 1, delta: -0.5}
    index: 1 + a + beta * x
    indices:
      zero: delta + c + gamma * z
    equation: ~ z
    truth:
      zero ~ (Intercept): delta
      sd(Intercept): 1
      sd(zero ~ Intercept): 1
      corr(Intercept, zero ~ Intercept): -0.6

  - &choice
    family: multinomial-logit
    n: 100
    T: 6
    parameters: {beta: 1, gamma: -0.5}
    variables: *effects
    indices:
      1: a + beta * x
      2: c + gamma * x
    model: y ~ x | unit
    redraw: all
    truth:
      sd(1 ~ Intercept): 1
      sd(2 ~ Intercept): 1
      corr(1 ~ Intercept, 2 ~ Intercept): -0.6
  - {<<: *choice, family: multinomial-probit}

estimators:
  - name: RE
    nodes: 10
    where:
      family:
        [selection, bivariate-probit, bivariate-poisson, common-shock-poisson, zip, multinomial-logit]
  - {name: CML, where: {family: multinomial-logit}}
  - {name: RP, draws: 50, where: {family: multinomial-probit}}

report:
  title: Random effects with several indices
  tables:
    - {title: Sample selection, where: {family: selection}}
    - {title: Bivariate probit, where: {family: bivariate-probit}}
    - {title: Two counts, where: {family: bivariate-poisson}}
    - {title: Two counts with a common shock, where: {family: common-shock-poisson}}
    - {title: Zero-inflated Poisson, where: {family: zip}}
    - {title: Multinomial logit, where: {family: multinomial-logit}}
    - {title: Multinomial probit, where: {family: multinomial-probit}}
