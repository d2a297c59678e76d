# Solve this with `gssa run` and this file's name. Only `model` is required.
model: growth
degree: 5                  # degrees 1 to 5 are solved in turn
parameters:                # these override the model's own values
  gamma: 1                 # risk aversion
  sigma: 0.01              # standard deviation of the productivity shock

# The keys below show their defaults. Remove a # to change one.
# basis: hermite           # ordinary | hermite | chebyshev | legendre
# regression: rls-tsvd     # ols | ls-svd | ls-qr | lad-pp | lad-dp | rls-tikhonov | rlad-pp | rlad-dp
# integration: Q(10)       # MC(J) | Q(J) | M1 | M2; the default depends on the number of shocks
# T: 10000                 # periods simulated
# solver: accelerated      # or damped, the algorithm as the article prints it
# seed: 0
# test: {T: 10000, burn_in: 200}
