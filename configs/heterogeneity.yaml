# Each model of the heterogeneity, in a design where its assumptions hold.
name: heterogeneity
seed: 1984
replications: 100

design:
  - label: two intercepts
    family: poisson
    n: 200
    T: 6
    redraw: all
    parameters: {b: 0.5}
    variables:
      x: normal(0, 1)
      high: {unit: bernoulli(0.4)}
    index: 2 * high + b * x
    model: y ~ x | unit
    truth: {"class1:(Intercept)": 0, "class2:(Intercept)": 2, "(Intercept)": 0.8}
  - label: two distributions
    family: gaussian
    n: 500
    T: 4
    redraw: all
    parameters: {sigma2: 1}
    variables:
      high: {unit: bernoulli(0.4)}
    index: 2 * high
    errors: where(high, exponential(1) - 1, normal(0, 1))
    model: y ~ 1 | unit
    truth:
      class1:share: 0.6
      class1:mean: 0
      class2:mean: 2
      class1:cdf(1): normal_cdf(1)
      sigma2: skip
  - label: gamma effects
    family: poisson
    n: 300
    T: 4
    redraw: all
    parameters: {b: 0.5}
    variables:
      x: normal(0, 1)
      effect: {unit: "gamma(2, 0.5)"}
    index: log(effect) + b * x
    model: y ~ x | unit
    truth: {"(Intercept)": 0, "var(effect)": 0.5}
  - label: lasting inefficiency
    family: gaussian          # the noise v; the inefficiency is in the index
    fit_family: frontier
    n: 200
    T: 5
    redraw: all
    parameters: {b: 0.5, sigma2: 1}
    variables:
      x: normal(0, 1)
      u: {unit: "abs(normal(0, 2))"}
    index: 1 + b * x - u
    model: y ~ x | unit
    truth: {"(Intercept)": 1, sigma: sqrt(5), lambda: 2}
  - label: linear slopes
    family: gaussian
    n: 100
    T: 10
    redraw: all
    parameters: {sigma2: 1}
    variables:
      x: normal(0, 1)
      a: {unit: "normal(1, 1)"}
      slope: {unit: "normal(0.5, 0.7)"}
    index: a + slope * x
    model: y ~ x | unit
    truth: {"(Intercept)": 1, x: 0.5, "sd(x)": 0.7, sigma2: skip}
  - label: probit slopes
    family: probit
    n: 500
    T: 6
    redraw: all
    parameters: {b: 1}
    variables:
      w: normal(0, 1)
      x: normal(0, 1)
      slope: {unit: "normal(0.5, 0.8)"}
    index: b * w + slope * x
    model: y ~ w | unit[x]
    truth: {x: 0.5, "sd(x)": 0.8}
  - label: probit slopes
    family: ordered-probit
    n: 500
    T: 6
    redraw: all
    parameters: {b: 1, cut2: 1}
    variables:
      w: normal(0, 1)
      x: normal(0, 1)
      slope: {unit: "normal(0.5, 0.8)"}
    index: b * w + slope * x
    model: y ~ w | unit[x]
    truth: {x: 0.5, "sd(x)": 0.8}
  - label: mixed errors
    family: probit
    n: 500
    T: 4
    redraw: all
    parameters: {b: 1}
    variables:
      x: uniform(-7, 3)
    index: b * x
    errors: where(bernoulli(0.4), normal(4, 0.7), normal(0, 1))
    model: y ~ x | unit
    truth: {"shift(component2)": 4, "share(component2)": 0.4}
  - label: normal effects
    family: probit
    n: 150
    T: 5
    redraw: all
    parameters: {b: 0.5}
    variables:
      x: normal(0, 1)
      a: {unit: "normal(0, 0.8)"}
    index: a + b * x
    model: y ~ x | unit
    truth: {"(Intercept)": 0, "sd(Intercept)": 0.8}

estimators:
  - {name: LC, label: Heckman-Singer, vary: intercept, starts: 1, where: {label: two intercepts}}
  - {name: EC, vary: intercept, starts: 1, where: {label: two intercepts}}
  - {name: NP-mixture, at: 1, draws: 99, where: {label: two distributions}}
  - {name: RE-gamma, where: {label: gamma effects}}
  - {name: Pitt-Lee, where: {label: lasting inefficiency}}
  - {name: Swamy, where: {label: linear slopes}}
  - {name: RC-probit, where: {label: probit slopes}}
  - {name: mixture-probit, starts: 2, where: {label: mixed errors}}
  - {name: Gibbs, chains: 2, draws: 1000, burn_in: 200, where: {label: normal effects}}
