# NBER 16708, Table 3: other risk aversion, persistence and volatility.
model: growth
solver: accelerated
degree: 5
basis: ordinary
regression: ls-svd
tolerance: 1e-9
test: {T: 1000, burn_in: 0}
T: 10000
sweep:
  integration: [MC(1), Q(1), Q(2), Q(10)]
cases:
  - {parameters.gamma: 0.2}
  - {parameters.gamma: 5}
  - {parameters.rho: 0.99}
  - {parameters.sigma: 0.03}
