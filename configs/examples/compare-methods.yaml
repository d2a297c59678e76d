# A sweep: each case is crossed with the grid, which gives six cells.
model: growth
solver: accelerated
degree: 5
basis: ordinary
sweep:
  integration: [Q(1), Q(5)]
cases:
  - {regression: ls-svd}
  - {regression: rls-tikhonov, eta: 1e-7}
  - {regression: rlad-dp, eta: 1e-7}
