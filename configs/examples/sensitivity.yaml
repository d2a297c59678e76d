# The sensitivity experiments of NBER working paper 15296, section 7.4, with that paper's sample and rule.
model: growth
solver: accelerated
degree: 3
basis: ordinary
regression: ls-svd
integration: MC(1)
T: 10000
tolerance: 1e-6
test: {T: 1000, burn_in: 0}
sweep:
  parameters.gamma: [0.1, 1, 10]
cases:
  - {label: benchmark}
  # Other explanatory variables. Capital that is linear in its own logarithm can explode, so degree 1 may fail.
  - {label: logs of k and a, regressors: logs}
  - {label: log of a alone, regressors: logs(a)}
  # Another decision rule: log k' on log k and log a, with the paper's target.
  - {label: rule for log capital, model: sensitivity-model.yaml, regressors: logs}
  # Other polynomials.
  - {label: Hermite, basis: hermite}
  - {label: Chebyshev, basis: chebyshev}
  # Nonlinear regression, with and without a penalty.
  - {label: Levenberg-Marquardt, form: exponential, regressors: logs, basis: hermite, regression: rls-tikhonov}
  - {label: Gauss-Newton, form: exponential, regressors: logs, basis: hermite, regression: ols}
