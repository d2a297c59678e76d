# Table 1: the stability of each regression method, on the model with a closed form.
# The table is about the algorithm as printed, so it uses the damped solver and the article's first guess.
model: growth
parameters: {gamma: 1, delta: 1}
degree: 5
basis: ordinary
integration: MC(1)
T: 3000
solver: damped
damping: 0.1
tolerance: paper
guess:
  k_next: 0.95*k + 0.05*a*(alpha*beta)^(1/(1 - alpha))
cases:
  - {regression: ols, normalize: false}
  - {regression: ols}
  - {regression: rls-tikhonov, eta: 1e-10}
  - {regression: rls-tikhonov, eta: 1e-7}
  - {regression: ols, normalize: false, basis: hermite}
  - {regression: ls-svd, normalize: false}
  - {regression: ls-svd}
  - {regression: rls-tsvd, kappa: 1e8}
  - {regression: rls-tsvd, kappa: 1e6}
  - {regression: ls-svd, normalize: false, basis: hermite}
  - {regression: lad-pp, normalize: false}
  - {regression: lad-pp}
  - {regression: rlad-pp, eta: 1e-6}
  - {regression: rlad-pp, eta: 1e-4}
  - {regression: lad-pp, normalize: false, basis: hermite}
  - {regression: lad-dp, normalize: false}
  - {regression: lad-dp}
  - {regression: rlad-dp, eta: 1e-6}
  - {regression: rlad-dp, eta: 1e-4}
  - {regression: lad-dp, normalize: false, basis: hermite}
