# Table 3: low and high risk aversion. `damping` and `guess` are here for the damped solver;
# the accelerated one ignores the first, and says so.
parameters: {delta: 0.02}
model: growth
solver: accelerated
degree: 5
basis: ordinary
integration: Q(10)
T: 10000
tolerance: paper
cases:
  - {parameters.gamma: 0.1, damping: 0.5, regression: rls-tikhonov, eta: 1e-7}
  - {parameters.gamma: 0.1, damping: 0.5, regression: rls-tsvd, kappa: 1e7}
  - {parameters.gamma: 0.1, damping: 0.5, regression: rlad-dp, eta: 1e-7}

  - {parameters.gamma: 10, damping: 0.01, regression: rls-tikhonov, eta: 1e-7}
  - {parameters.gamma: 10, damping: 0.01, regression: rls-tsvd, kappa: 1e7}
  - {parameters.gamma: 10, damping: 0.01, regression: rlad-dp, eta: 1e-7}

  - {parameters.gamma: 10, damping: 0.01, basis: hermite, regression: rls-tikhonov, eta: 1e-7}
  - {parameters.gamma: 10, damping: 0.01, basis: hermite, regression: rls-tsvd, kappa: 1e7}
  - {parameters.gamma: 10, damping: 0.01, basis: hermite, regression: rlad-dp, eta: 1e-7}

  - <<: &marginal-utility
      model: growth-marginal-utility
      parameters.gamma: 10
      damping: 0.5
      guess:   # the linear solution, with its slope in k doubled and none in a
        marginal_utility: 1.334e-5 - 1.487e-6*(k - 48.3)
    regression: rls-tikhonov
    eta: 1e-10
  - {<<: *marginal-utility, regression: rls-tsvd, kappa: 1e7}
  - {<<: *marginal-utility, regression: rlad-dp, eta: 1e-7}
