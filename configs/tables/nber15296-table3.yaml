# NBER 15296, Table 3: regularized methods. This paper's η is not scaled by T/n.
model: growth
parameters: {gamma: 1, delta: 1}
degree: 5
integration: MC(1)
T: 3000
solver: damped   # the table is about the stability of the algorithm as printed
tolerance: 1e-9
guess:
  k_next: 0.95*k + 0.05*a*(alpha*beta)^(1/(1 - alpha))
test: {T: 1000, burn_in: 0}
sweep:
  basis: [ordinary, hermite]
cases:
  - {regression: rls-tikhonov, eta: 1e-4, scale_eta: false}
  - {regression: rls-tikhonov, eta: 1e-2, scale_eta: false}
  - {regression: rlad-pp, eta: 1e-4, scale_eta: false}
  - {regression: rlad-pp, eta: 1e-2, scale_eta: false}
  - {regression: rlad-dp, eta: 1e-4, scale_eta: false}
  - {regression: rlad-dp, eta: 1e-2, scale_eta: false}
  - {regression: rls-tsvd, kappa: 1e8}
  - {regression: rls-tsvd, kappa: 1e4}
