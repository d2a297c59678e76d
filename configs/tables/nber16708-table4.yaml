# NBER 16708, Table 4: many countries at degree 2. The paper's damping is 0.05.
model: multi-country
solver: accelerated
degree: 2
basis: ordinary
regression: ols
damping: 0.05
tolerance: 1e-6
test: {T: 1000, burn_in: 0, integration: M1}
sweep:
  parameters.N: [30, 20, 16, 12, 10, 8, 6, 4, 2]
cases:
  - {integration: MC(1), T: 100000}
  - {integration: MC(1), T: 10000}
  - {integration: Q(1), T: 10000}
  - {integration: Q(1), T: 3000}
