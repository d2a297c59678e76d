# NBER 15296, Table 4: partial depreciation. This paper's η is not scaled by T/n.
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
  - {parameters.gamma: 1, regression: ols}
  - {parameters.gamma: 1, regression: rls-tikhonov, eta: 1e-3, scale_eta: false}
  - {parameters.gamma: 1, regression: rlad-dp, eta: 1e-3, scale_eta: false}
  - {parameters.gamma: 1, regression: rls-tsvd, kappa: 1e6}

  - {parameters.gamma: 0.1, regression: ols}
  - {parameters.gamma: 0.1, regression: rls-tikhonov, eta: 1e-3, scale_eta: false}
  - {parameters.gamma: 0.1, regression: rlad-dp, eta: 1e-3, scale_eta: false}
  - {parameters.gamma: 0.1, regression: rls-tsvd, kappa: 1e6}

  - {parameters.gamma: 10, regression: ols}
  - {parameters.gamma: 10, regression: rls-tikhonov, eta: 1e-3, scale_eta: false}
  - {parameters.gamma: 10, regression: rlad-dp, eta: 1e-3, scale_eta: false}
  - {parameters.gamma: 10, regression: rls-tsvd, kappa: 1e6}

  - <<: &marginal-utility
      model: growth-marginal-utility
      parameters.gamma: 10
      damping: 0.5
      guess:   # the linear solution, with its slope in k doubled and none in a
        marginal_utility: 1.334e-5 - 1.487e-6*(k - 48.3)
    regression: ols
  - {<<: *marginal-utility, regression: rls-tikhonov, eta: 1e-3, scale_eta: false}
  - {<<: *marginal-utility, regression: rlad-dp, eta: 1e-3, scale_eta: false}
  - {<<: *marginal-utility, regression: rls-tsvd, kappa: 1e6}
