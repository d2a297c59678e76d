# Table 2: Monte Carlo against Gauss-Hermite integration, by the length of the simulation.
model: growth
solver: accelerated
parameters: {gamma: 1, delta: 0.02}
degree: 5
basis: ordinary
regression: rls-tsvd
kappa: 1e7
tolerance: paper
sweep:
  T: [100000, 10000, 1000, 100]   # the slowest first, so that no core idles at the end
  integration: [MC(2000), MC(1), Q(1), Q(2), Q(10)]
