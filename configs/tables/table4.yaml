# Table 4: rare disasters. Q(10) has 20 nodes here: ten with a disaster and ten without.
model: rare-disasters
solver: accelerated
parameters: {gamma: 1, delta: 0.02, zeta: 10, p: 0.02}
degree: 5
integration: Q(10)
T: 10000
tolerance: paper
sweep:
  basis: [ordinary, hermite]
cases:
  - {regression: rls-tikhonov, eta: 1e-6}
  - {regression: rls-tsvd, kappa: 1e8}
  - {regression: rlad-dp, eta: 1e-6}
