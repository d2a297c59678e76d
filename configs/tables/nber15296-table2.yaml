# NBER 15296, Table 2: methods without regularization, on the model with a closed form.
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
  regression: [ols, ls-svd, lad-pp, lad-dp]
  normalize: [false, true]
  basis: [ordinary, hermite]
