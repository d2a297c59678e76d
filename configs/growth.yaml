# One column of the article's Table 2: the growth model with Q(10) and T = 10,000, in the article's settings.
# It uses the papers' method. `gssa run growth` solves the same model with the default solver, adaptive.
model: growth
solver: accelerated
parameters: {gamma: 1, delta: 0.02}
degree: 5
basis: ordinary
regression: rls-tsvd
kappa: 1e7
integration: Q(10)
T: 10000
tolerance: paper
