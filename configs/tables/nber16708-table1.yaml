# NBER 16708, Table 1: Monte Carlo integration.
model: growth
solver: accelerated
degree: 5
basis: ordinary
regression: ls-svd
tolerance: 1e-9
test: {T: 1000, burn_in: 0}
sweep:
  integration: [MC(3000), MC(30), MC(1)]
  T: [10000, 3000, 300, 30]
