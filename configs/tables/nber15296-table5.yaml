# NBER 15296, Table 5: an exponential of a polynomial in logs, fitted by Levenberg-Marquardt, against a
# polynomial in levels. For the polynomial that method ends at the least-squares estimate, so ls-svd fits it.
model: growth
solver: accelerated
degree: 5
integration: MC(1)
T: 10000
tolerance: 1e-6
test: {T: 1000, burn_in: 0}
sweep:
  basis: [ordinary, hermite]
cases:
  - {parameters.gamma: 1, regression: ls-svd}
  - {parameters.gamma: 1, regression: rls-tikhonov, form: exponential, regressors: logs}

  - {parameters.gamma: 0.1, regression: ls-svd}
  - {parameters.gamma: 0.1, regression: rls-tikhonov, form: exponential, regressors: logs}

  - {parameters.gamma: 10, regression: ls-svd}
  - {parameters.gamma: 10, regression: rls-tikhonov, form: exponential, regressors: logs}

  - <<: &marginal-utility
      model: growth-marginal-utility
      parameters.gamma: 10
      damping: 0.5
      guess:   # the linear solution, with its slope in k doubled and none in a
        marginal_utility: 1.334e-5 - 1.487e-6*(k - 48.3)
    regression: ls-svd
  - {<<: *marginal-utility, regression: rls-tikhonov, form: exponential, regressors: logs}
