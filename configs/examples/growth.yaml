# Solve this with `gssa run` and this file's name. Only `model` is required.
model: growth
degree: 5                  # degrees 1 to 5 are solved in turn
parameters:                # these override the model's own values
  gamma: 1                 # risk aversion
  sigma: 0.01              # standard deviation of the productivity shock

# The keys below show their defaults. Remove a # to change one.
# solver: adaptive         # or the papers' method: accelerated, or damped as the article prints it
# integration: Q(10)       # MC(J) | Q(J) | M1 | M2; the default depends on the number of shocks
# T: 10000                 # periods simulated
# shock_scale: 1           # multiplies the size of every shock
# seed: 0
# test: {T: 10000, burn_in: 200}

# The adaptive solver can stop at a mean error that you ask for. `degree` is then a cap.
# accuracy: 1e-6

# These keys belong to the papers' method. Setting one, or MC(J), makes accelerated the default solver.
# basis: hermite           # ordinary | hermite | chebyshev | legendre
# regression: rls-tsvd     # ols | ls-svd | ls-qr | lad-pp | lad-dp | rls-tikhonov | rlad-pp | rlad-dp
