# NBER 16708, Table 2: Gauss-Hermite integration.
model: growth
solver: accelerated
degree: 5
basis: ordinary
regression: ls-svd
tolerance: 1e-9
test: {T: 1000, burn_in: 0}
sweep:
  integration: [Q(1), Q(2), Q(10)]
  T: [30, 300, 3000, 10000]
